"""The notebooks' parameters: what each name may hold, however papermill delivers it."""

import ast
import os
import re
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from ..checks import MAX_BINS, MAX_PATHS, count, count_steps, number

# The book's notebooks, and what `--quick` changes in each. Repeats and the shortest steps go first,
# since fewer paths teach another lesson: a tail then runs empty, and a slope is lost in the noise.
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
_MOST_DTS = 100
EXAMPLE = 'A value is one word, as in -p n_paths 2e5 or -p dts "[0.1, 0.01]"'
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
    if not 0 < len(listed) <= _MOST_DTS:
        raise ValueError(f"{name} must hold at least one step, and at most {_MOST_DTS}")
    return [number(name, literal(item), above=0) for item in listed]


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


def literal(value: Any) -> Any:
    """papermill leaves YAML's 1e-4, and any list on the command line, as text."""
    try:
        return ast.literal_eval(value.strip()) if isinstance(value, str) else value
    except (ValueError, SyntaxError, TypeError):
        return value


def _read(name: str, value: Any) -> Any:
    if name == "figure_dir":
        return _folder(name, value)
    if name not in _READERS:  # one that a reader has added
        return literal(value)
    try:
        return _READERS[name](name, literal(value))
    except TypeError as error:
        raise TypeError(f"{error}. {EXAMPLE}") from None


def check_known(name: str, known: Collection[str]) -> None:
    if name not in known:
        raise ValueError(f"unknown parameter {name!r}; the choice is {', '.join(known)}")


def read_values(given: dict[str, Any]) -> dict[str, Any]:
    """The values as meant, or an error that names the parameter."""
    values = {name: _read(name, value) for name, value in given.items()}
    for dt in [*values.get("dts", []), values.get("dt", 1)]:
        count_steps(values.get("t", 1), dt)  # raises beyond the limit of steps
    return values


def read_parameters(scope: dict[str, Any]) -> dict[str, Any]:
    """Check and convert, in place, the parameters among a notebook's globals.

    Returns those that decide the results. papermill only logs a misspelt name and goes on with
    the default, so the cell that it injected is read from IPython's history and checked here.
    """
    history = scope.get("In", [])[-3:-1]
    if len(history) == 2 and history[1].startswith("# Parameters\n"):
        declared, injected = (re.findall(r"^(\w+) *[:=]", cell, re.MULTILINE) for cell in history)
        for name in injected:
            check_known(name, declared or _READERS)
    given = {name: scope[name] for name in _READERS if name in scope}
    if hasattr(given.get("workers"), "submit"):  # an executor already
        del given["workers"]
    scope.update(read_values(given))
    if isinstance(scope.get("workers"), str):
        from distributed import Client

        scope["workers"] = Client(scope["workers"]).get_executor()
    return {name: scope[name] for name in given if name not in PLUMBING}
