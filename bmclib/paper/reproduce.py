"""`bmc-reproduce`: rerun the notebooks, and gather their figures and claims."""

import argparse
import contextlib
import importlib.util
import io
import itertools
import os
import re
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import numpy as np
from nbformat import NotebookNode
from PIL import Image, ImageSequence

from ..workers import cores
from . import claims, notebooks
from .files import alone_in, write_all
from .parameters import EXAMPLE, QUICK, check_known, read_values

_MOST_AT_ONCE = 8  # notebooks, each of which may take half a gigabyte
_SAME_SHADE = 4  # of 255, by which rounding may change the smoothed edge of a line


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bmc-reproduce",
        description="Rerun the notebooks on Carlsson's backward Monte-Carlo paper. Nothing is "
        "replaced unless all of them succeed.",
        usage=f"%(prog)s [NOTEBOOK...] [-p NAME VALUE]... [options]\n{EXAMPLE}",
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
        chosen = {name: value for name, value in chosen.items() if name in usual}
        plain = {name: value for name, value in usual.items() if not isinstance(value, str)}
        values = read_values(plain | chosen)  # together, since t and dt have a joint limit
        plan[path] = {name: values[name] for name in chosen}
    return plan


def _run(
    plan: dict[Path, dict[str, Any]], made: Path, stopped: threading.Event
) -> dict[Path, NotebookNode]:
    """The executed notebooks. Their figures go to `made`.

    They run side by side, so that one's paths use the cores that another's Python leaves idle.
    """

    def run(path: Path) -> NotebookNode:
        began = time.monotonic()
        executed = kernels.execute(path, {**plan[path], "figure_dir": str(made)})
        done = f"[{next(finished)}/{len(plan)}] {path.stem}, {time.monotonic() - began:.0f} s"
        print("\n    ".join([done, *notebooks.warnings_in(executed)]), flush=True)
        return executed

    at_once, finished = min(cores(), _MOST_AT_ONCE, len(plan)), itertools.count(1)
    print(f"Running {len(plan)} notebook(s), {at_once} at a time", flush=True)
    with tempfile.TemporaryDirectory() as home, ThreadPoolExecutor(at_once) as pool:
        kernels = notebooks.Kernels(Path(home))
        # The later ones take longer. Begun last, they would leave a core idle at the end.
        runs = {pool.submit(run, path): path for path in reversed(plan)}
        try:
            waiting = set(runs)
            while waiting and not stopped.is_set():
                ended, waiting = wait(waiting, timeout=0.1)
                for each in ended:
                    if error := each.exception():
                        sys.exit(f"bmc-reproduce: {runs[each].stem} {_failure(error)}")
        finally:  # after a failure or a signal, stop the others
            begun = [each for each in runs if not each.cancel()]
            while wait(begun, timeout=0.1).not_done:
                kernels.kill()
    if stopped.is_set():
        raise KeyboardInterrupt
    return {path: each.result() for each, path in runs.items()}


@contextlib.contextmanager
def _noting_signals() -> Iterator[threading.Event]:
    """Ctrl-C and its like only set a flag. As exceptions they could break off the tidying up."""
    stopped = threading.Event()
    with contextlib.ExitStack() as restore:
        for number in signal.Signals:
            ends_us = number.name in ("SIGINT", "SIGTERM", "SIGHUP")
            if ends_us and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                usual = signal.signal(number, lambda *_: stopped.set())
                restore.callback(signal.signal, number, usual)
        yield stopped


def _failure(error: BaseException) -> str:
    """papermill's errors tell of the cell, and of the exception in it."""
    count = getattr(error, "exec_count", None)  # which includes the cell that papermill injected
    cell = f" in cell {max(count - 1, 1)}" if count else ""
    name, text = getattr(error, "ename", type(error).__name__), getattr(error, "evalue", error)
    return f"failed{cell}, so nothing was written: {name}: {text}"


def _ledger_in(out: Path) -> str:
    ledger = out / "claims.md"
    try:
        return ledger.read_text("utf-8-sig") if ledger.exists() else ""
    except UnicodeError:
        raise ValueError(f"{ledger} is not UTF-8; save it as that, or move it away") from None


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
    with _noting_signals() as stopped, tempfile.TemporaryDirectory() as made_:
        made = Path(made_)
        executed = _run(plan, made, stopped)
        sections = [part.read_text("utf-8") for part in made.glob("claims_*.md")]
        files = [file for file in made.iterdir() if file.suffix != ".md"]
        contents = {out / f.name: f.read_bytes() for f in files if not _already_there(f, out)}
        # With other parameters the notebooks hold new numbers, but must not replace the originals.
        keep = altered and out.resolve() != notebooks.folder().resolve()
        for path in plan if keep or refresh else ():
            text = notebooks.without_run_metadata(executed[path], altered)
            contents[path if refresh else out / path.name] = text.encode()
        with alone_in(out):  # or another run's sections could come between reading and writing
            if sections:
                contents[out / "claims.md"] = claims.merged(_ledger_in(out), sections).encode()
            write_all(contents)
    return len(files) + bool(sections) + keep * len(plan)


def main(arguments: list[str] | None = None) -> None:
    parser = _parser()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows cannot take a warning's Δ
        sys.stdout.reconfigure(errors="backslashreplace")
    options = parser.parse_intermixed_args(arguments)
    altered = bool(options.parameters or options.quick)
    out = Path(os.path.expanduser(options.out or ("build" if altered else "figures")))
    try:
        plan = _plan(options)
        _ledger_in(out)
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()  # find out now, not in five minutes
    except (ValueError, TypeError, OSError) as error:
        parser.error(str(error))
    try:
        count = _make(plan, out, altered, options.refresh)
    except KeyboardInterrupt:
        sys.exit("bmc-reproduce: interrupted, so nothing was written.")
    except (OSError, ValueError) as error:
        sys.exit(f"bmc-reproduce: cannot update {out}, so nothing was written: {error}")
    print(f"{count} files are up to date in {out}")
