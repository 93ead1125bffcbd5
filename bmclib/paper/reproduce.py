"""`bmc-reproduce`: rerun the notebooks, and gather their figures and claims."""

import argparse
import importlib.util
import io
import itertools
import os
import re
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, as_completed, wait
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageSequence

from ..workers import cores
from . import claims, notebooks
from .files import write_all
from .parameters import NAMES, QUICK, check_known, read_values, what_to_type

_MOST_AT_ONCE = 8  # notebooks, each of which may take half a gigabyte
_SAME_SHADE = 4  # of 255, by which rounding may change the smoothed edge of a line


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bmc-reproduce",
        description="Rerun the notebooks on Carlsson's backward Monte-Carlo paper. Nothing is "
        "replaced unless all of them succeed.",
        allow_abbrev=False,
    )
    vars(parser)["_negative_number_matcher"] = re.compile(r"-\.?\d")  # so that -9e-1 is a value
    add = parser.add_argument
    add("notebooks", nargs="*", metavar="NOTEBOOK", help="number or name; all by default")
    add("-p", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), dest="parameters",
        help="set a parameter in each chosen notebook that has it")  # fmt: skip
    add("--quick", action="store_true", help="run at a small size")
    add("--out", metavar="DIR", help="where to write: figures/, or build/ with -p or --quick")
    add("--scheduler", metavar="ADDRESS", help="walk the paths on this Dask cluster")
    add(
        "--refresh", action="store_true", help="also store the outputs in the checkout's notebooks/"
    )
    return parser


def _check_words(arguments: list[str]) -> None:
    """Refuse a value that the shell has cut into words: the rest would be taken for notebooks."""

    def is_rest(word: str) -> bool:
        """Whether it is neither an option nor a notebook's number, name or file."""
        return not re.fullmatch(r"\d\d?|-[ph-].*|.*[A-Za-z]{2}.*", word)

    for at in (at for at, word in enumerate(arguments[:-1]) if word == "-p"):
        name, equals, value = arguments[at + 1].partition("=")
        first = [value] if equals else arguments[at + 2 : at + 3]
        words = [*first, *itertools.takewhile(is_rest, arguments[at + (2 if equals else 3) :])]
        if (equals or len(words) > 1) and name != "figure_dir":
            check_known(name, NAMES)
            advice = what_to_type(name, " ".join(words))
            raise ValueError(f"-p takes a name and a value, one word each; {advice}")


def _plan(options: argparse.Namespace) -> dict[Path, dict[str, Any]]:
    """The parameters to inject into each notebook, all checked before any runs."""
    declared = {path: notebooks.defaults(path) for path in notebooks.find(options.notebooks)}
    given = dict(options.parameters)
    if "figure_dir" in given:
        raise ValueError("figure_dir is set with --out")
    known = sorted(set().union(*declared.values()) - {"figure_dir"})
    for name in given:
        check_known(name, known)
    if options.refresh and (given or options.quick or notebooks.folder() != notebooks.CHECKOUT):
        raise ValueError("--refresh works in a checkout, at the defaults: no -p and no --quick")
    if options.scheduler:
        if ":" not in options.scheduler:
            raise ValueError("--scheduler takes an address such as tcp://127.0.0.1:8786")
        if not importlib.util.find_spec("distributed"):
            raise ValueError("--scheduler needs Dask: install the extra bmclib[cluster]")
        given["workers"] = options.scheduler

    plan = {}
    for path, usual in declared.items():
        chosen = (QUICK.get(path.stem, {}) if options.quick else {}) | given
        values = read_values({name: chosen.get(name, usual[name]) for name in usual})
        plan[path] = {name: values[name] for name in usual if name in chosen}
    return plan


def _run(plan: dict[Path, dict[str, Any]], made: Path, executed: Path) -> None:
    """Run the notebooks, with their figures going to `made` and their copies to `executed`.

    They run side by side, so that one's paths use the cores that another's Python leaves idle.
    """
    kernels = notebooks.Kernels()

    def run(path: Path) -> float:
        began = time.monotonic()
        kernels.execute(path, executed / path.name, {**plan[path], "figure_dir": str(made)})
        return time.monotonic() - began

    at_once = min(cores(), _MOST_AT_ONCE, len(plan))
    print(f"Running {len(plan)} notebook(s), {at_once} at a time", flush=True)
    with ThreadPoolExecutor(at_once) as pool:
        # The later ones take longer. Begun last, they would leave a core idle at the end.
        runs = {pool.submit(run, path): path for path in reversed(plan)}
        try:
            for number, finished in enumerate(as_completed(runs), start=1):
                path = runs[finished]
                if error := finished.exception():
                    sys.exit(f"bmc-reproduce: {path.stem} {_failure(error)}")
                print(f"[{number}/{len(plan)}] {path.stem}, {finished.result():.0f} s", flush=True)
                for warning in notebooks.warnings_in(executed / path.name):
                    print(f"    {warning}")
        finally:  # after a failure or Ctrl-C, stop the others
            begun = [each for each in runs if not each.cancel()]
            while wait(begun, timeout=0.1).not_done:
                kernels.kill()


def _failure(error: BaseException) -> str:
    """papermill's errors tell of the cell, and of the exception in it."""
    count = getattr(error, "exec_count", None)  # which includes the cell that papermill injected
    cell = f" in cell {max(count - 1, 1)}" if count else ""
    name, text = getattr(error, "ename", type(error).__name__), getattr(error, "evalue", error)
    return f"failed{cell}, so nothing was written: {name}: {text}"


def _gather_claims(made: Path, out: Path) -> None:
    """In `made`, put the notebooks' sections into a copy of the ledger that `out` has."""
    parts, ledger = sorted(made.glob("claims_*.md")), out / "claims.md"
    if parts:
        before = ledger.read_text("utf-8-sig") if ledger.exists() else ""
        text = claims.merged(before, (part.read_text("utf-8") for part in parts))
        (made / ledger.name).write_text(text, "utf-8", newline="\n")
    for part in parts:
        part.unlink()


def _already_there(made: Path, out: Path) -> bool:
    """Whether a figure is in `out`, whole, as the same picture.

    Its bytes will not do: a PDF records digits that differ between processors and never show.
    """
    if made.suffix not in (".png", ".pdf", ".gif"):
        return False
    name = made.name.replace(".pdf", ".png")
    try:
        new, old = (_pixels(folder / name) for folder in (made.parent, out))
        pdf = out / f"{made.stem}.pdf"
        whole = made.suffix == ".gif" or pdf.read_bytes().rstrip().endswith(b"%%EOF")
    except (OSError, SyntaxError, ValueError):  # missing, or damaged
        return False
    return whole and new.shape == old.shape and bool(abs(new - old).max() < _SAME_SHADE)


def _pixels(path: Path) -> np.ndarray:
    """Shape (frames, rows, columns, 3)."""
    with Image.open(path) as image:
        return np.array([frame.convert("RGB") for frame in ImageSequence.Iterator(image)], np.int16)


def _make(plan: dict[Path, dict[str, Any]], out: Path, altered: bool, refresh: bool) -> int:
    """Run the notebooks, and then replace all their files at once. Returns how many there are."""
    with tempfile.TemporaryDirectory() as made_, tempfile.TemporaryDirectory() as executed_:
        made, executed = Path(made_), Path(executed_)
        _run(plan, made, executed)
        _gather_claims(made, out)
        files = list(made.iterdir())
        contents = {out / f.name: f.read_bytes() for f in files if not _already_there(f, out)}
        # With other parameters the notebooks hold new numbers, but must not replace the originals.
        keep = altered and out.resolve() != notebooks.folder().resolve()
        for path in plan if keep or refresh else ():
            text = notebooks.without_run_metadata(executed / path.name, altered)
            contents[path if refresh else out / path.name] = text.encode()
        write_all(contents)
    return len(files) + keep * len(plan)


def main(arguments: list[str] | None = None) -> None:
    parser = _parser()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows cannot take a warning's Δ
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _check_words(sys.argv[1:] if arguments is None else arguments)
    except ValueError as error:
        parser.error(str(error))
    options = parser.parse_intermixed_args(arguments)
    altered = bool(options.parameters or options.quick)
    out = Path(os.path.expanduser(options.out or ("build" if altered else "figures")))
    try:
        plan = _plan(options)
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()  # find out now, not in five minutes
    except (ValueError, TypeError, OSError) as error:
        parser.error(str(error))
    try:
        count = _make(plan, out, altered, options.refresh)
    except KeyboardInterrupt:
        sys.exit("bmc-reproduce: interrupted, so nothing was written.")
    except (OSError, UnicodeError) as error:
        sys.exit(f"bmc-reproduce: cannot update {out}, so nothing was written: {error}")
    print(f"{count} files are up to date in {out}")
