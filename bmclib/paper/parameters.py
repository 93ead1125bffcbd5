"""The notebooks' parameters: what each name may hold, however papermill delivers it."""

import ast
import contextlib
import difflib
import math
import os
import re
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from ..checks import MAX_BINS, MAX_PATHS, count, count_steps, number

# What `--quick` changes. Repeats and the shortest steps go first, since fewer paths would teach
# another lesson: a tail then has no paths in it, and a slope is lost in the noise.
_LONGER_STEPS = [2e-4, 5e-4, 1e-3, 2e-3, 5e-3, 1e-2, 2e-2, 5e-2, 1e-1]
QUICK: dict[str, dict[str, Any]] = {
    "00_overview": {},
    "01_methods": {"dt": 2e-3},
    "02_error_sources": {"n_repeats": 40},
    "03_validation": {"n_repeats": 12},
    "04_n_scaling": {"n_repeats": 16},
    "05_nbin_scaling": {"n_repeats": 12},
    "06_dt_scaling": {"n_repeats": 8, "dts": _LONGER_STEPS},
    "07_higher_order": {"dts": _LONGER_STEPS},
    "08_open_question": {"n_repeats": 40, "dts": _LONGER_STEPS},
    "09_your_equation": {"rtol": 0.02},
    "10_tails": {"rtol": 0.02},
    "11_ion_heating": {"rtol": 0.1},
    "12_runaway_electrons": {"rtol": 0.1, "dt": 0.01},
    "13_cosmic_rays": {"rtol": 0.1},
    "14_torus": {"rtol": 0.1},
    "15_solutions": {},
}
PLUMBING = ("figure_dir", "workers")  # these change no result


def _seed(name: str, value: Any) -> int:
    if not number(name, value, at_least=0).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(value)


def _repeats(name: str, value: Any) -> int:
    return count(name, number(name, value, at_least=2), 10**6)


def _cosine(name: str, value: Any) -> float:
    if abs(number(name, value)) > 1:
        raise ValueError(f"{name} must lie in [-1, 1], not {value}")
    return float(value)


def _steps(name: str, value: Any) -> list[float]:
    listed = value if isinstance(value, list | tuple) else [value]
    if not listed:
        raise ValueError(f"{name} must hold at least one step")
    return [number(name, _literal(item), above=0) for item in listed]


def _scheme(name: str, value: Any) -> str:
    if value not in ("euler", "milstein"):
        raise ValueError(f"{name} must be euler or milstein, not {value!r:.60}")
    return value


def _workers(name: str, value: Any) -> int | str | None:
    """A number of threads, or the address of a Dask scheduler."""
    if value is None or (isinstance(value, str) and ":" in value):
        return value
    return count(name, value, 4096)


def _folder(name: str, value: Any) -> str | None:
    if not isinstance(value, str | os.PathLike | int | None) or value == "":
        raise TypeError(f"{name} must be the path of a folder, not {value!r}")
    return None if value in (None, "None") else os.path.expanduser(str(value))


_positive = partial(number, above=0)
_READERS: dict[str, Callable[[str, Any], Any]] = {
    "seed": _seed,
    "n_paths": partial(count, limit=MAX_PATHS // 10),
    "n_bins": partial(count, limit=MAX_BINS),
    "n_repeats": _repeats,
    "dt": _positive,
    "dts": _steps,
    "scheme": _scheme,
    "t": _positive,
    "t0": partial(number, at_least=1e-6),
    "x0": _cosine,
    "rtol": partial(number, at_least=1e-6),
    "heating": partial(number, at_least=0),
    "wind": _positive,
    "across": _positive,
    "transport": _positive,
    "Z": partial(number, at_least=0),
    "workers": _workers,
    "figure_dir": _folder,
}
NAMES = tuple(_READERS)


def _literal(value: Any) -> Any:
    """papermill leaves YAML's 1e-4, and any list on the command line, as text."""
    try:
        return ast.literal_eval(value.strip()) if isinstance(value, str) else value
    except (ValueError, SyntaxError, TypeError):
        return value


def _guess(text: str) -> float:
    """The number probably meant by 1/1000, 2*10^5, 200,000, 0,01 or 1%. Only ever advice."""
    text = text.replace("−", "-").replace("**", "^").rstrip(".,;")
    if re.fullmatch(r"[1-9]\d{0,2}([,\s]\d{3})+", text):
        text = re.sub(r"\D", "", text)
    for typed, plain in {",": ".", "d": "e", "%": "/100", "k": "*1e3", "M": "*1e6"}.items():
        text = text.replace(typed, plain)
    result = 1.0
    for sign, factor in re.findall(r"(^|[*/x×])([^*/x×]*)", text):
        base, raised, power = factor.partition("^")
        size = math.pow(abs(float(base)), float(power.strip("(){}")) if raised else 1)
        result *= math.copysign(size, float(base)) ** (-1 if sign == "/" else 1)
    return result


def what_to_type(name: str, text: str) -> str:
    """The option that `text` probably stands for, or else an example."""
    whole = text.count("[") == text.count("]")  # or the shell has kept part of the list from us
    text = text.strip("[]{}'\"= ")
    with contextlib.suppress(ValueError, TypeError, ArithmeticError):
        if name == "dts":
            # A comma parts two steps, unless it is a decimal comma.
            steps = re.split(r"[,;]?\s+|;|(?<!^0)(?<![ ;]0),", text.strip("(),"))
            meant = f'"[{", ".join(f"{_guess(step):.12g}" for step in steps)}]"'
        else:
            meant = f"{_guess(text):.12g}"
        _READERS[name](name, _literal(meant.strip('"')))  # advise nothing that would be refused
        if whole:
            return f"type -p {name} {meant}"
    if name == "dts":
        return 'type the list in quotes, as in -p dts "[0.1, 0.01]"'
    return f"type one plain number, as in -p {name} {QUICK.get(name, 1)}"


def _read(name: str, value: Any) -> Any:
    if name == "figure_dir":
        return _folder(name, value)
    try:
        return _READERS[name](name, _literal(value))
    except (TypeError, ValueError) as error:
        text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        if isinstance(error, ValueError) and not re.search(r"\b0,\d", text):
            raise  # read, but out of range; a list with 0,1 in it has been misread
        wanted = "a list of real numbers" if name == "dts" else "a real number"
        advice = what_to_type(name, text)
        raise TypeError(f"{name} must be {wanted}, not {value!r:.60}; {advice}") from None


def check_known(name: str, known: Collection[str]) -> None:
    if name not in known:
        nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.4)
        hint = f"did you mean {nearest[0]!r}? " if nearest else ""
        raise ValueError(f"unknown parameter {name!r}: {hint}The choice is {', '.join(known)}")


def read_values(given: dict[str, Any]) -> dict[str, Any]:
    """The values as meant, or an error that names the parameter."""
    values = {name: _read(name, value) for name, value in given.items()}
    for dt in [*values.get("dts", []), values.get("dt", 1)]:
        count_steps(values.get("t", 1), dt)  # raises beyond the limit of steps
    return values


def assignments(cell: str) -> dict[str, ast.expr]:
    """What a cell assigns to each plain name."""
    return {
        target.id: statement.value
        for statement in ast.parse(cell).body
        if isinstance(statement, ast.Assign)
        for target in statement.targets
        if isinstance(target, ast.Name)
    }


def read_parameters(scope: dict[str, Any]) -> dict[str, Any]:
    """Check and convert, in place, the parameters among a notebook's globals.

    Returns those that decide the results. papermill only logs a misspelt name and goes on with
    the default, so the cell that it injected is read from IPython's history and checked here.
    """
    history = scope.get("In", [])[-3:-1]
    if len(history) == 2 and history[1].startswith("# Parameters\n"):
        for name in assignments(history[1]):
            check_known(name, assignments(history[0]) or NAMES)
    given = {name: scope[name] for name in _READERS if name in scope}
    if hasattr(given.get("workers"), "submit"):  # an executor already
        del given["workers"]
    scope.update(read_values(given))
    if isinstance(scope.get("workers"), str):
        from distributed import Client

        scope["workers"] = Client(scope["workers"]).get_executor()
    return {name: scope[name] for name in given if name not in PLUMBING}
