"""Replacing a set of files: all of them, or none."""

import contextlib
import secrets
import shutil
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path

_MOST_WAITS, _WAIT = 300, 0.1  # seconds. A lock that lasts longer is that of a process that died


@contextlib.contextmanager
def alone_in(folder: Path) -> Iterator[None]:
    """Wait until no other process is in such a block. Making a folder is atomic on any system."""
    lock = folder / ".bmc-lock"
    for _ in range(_MOST_WAITS):
        with contextlib.suppress(FileExistsError):
            lock.mkdir()
            break
        time.sleep(_WAIT)
    try:
        yield
    finally:
        shutil.rmtree(lock, ignore_errors=True)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C for the instant that the renaming takes."""
    main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN) if main else None
    try:
        yield
    finally:
        if previous is not None:
            signal.signal(signal.SIGINT, previous)


def write_all(contents: dict[Path, bytes]) -> None:
    """Write beside the targets first and rename last, which needs no more room on the disk."""
    with contextlib.ExitStack() as stack:
        beside = {}
        for folder in {path.parent for path in contents}:
            # Not tempfile's, which is private: on Windows its files stay so after they move out.
            beside[folder] = folder / f".bmc-{secrets.token_hex(4)}"
            beside[folder].mkdir(parents=True)
            stack.callback(shutil.rmtree, beside[folder], ignore_errors=True)
        for path, content in contents.items():
            if path.is_dir():
                raise IsADirectoryError(f"{path} is a folder")
            (beside[path.parent] / path.name).write_bytes(content)

        with _uninterrupted(), contextlib.ExitStack() as undo:
            for path in contents:
                new = beside[path.parent] / path.name
                old = beside[path.parent] / f"{path.name}~"
                if path.exists():
                    undo.callback(path.replace(old).replace, path)
                undo.callback(new.replace(path).unlink)
            undo.pop_all()
