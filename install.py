"""Install the checkout in .venv: `python install.py [EXTRA...]`. See docs/install.md."""

from __future__ import annotations  # so that an old Python gets as far as the message

import argparse
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
SCRIPTS = Path(".venv", "Scripts" if os.name == "nt" else "bin")
OLDEST = (3, 11)
EXTRAS = ("lab", "book", "cluster", "test", "bench")
UNPINNED = (
    "Some versions in constraints.txt cannot be had as wheels here, so newer or older ones are "
    "used.\nLast digits may differ from the stored outputs."
)
FAILED = (
    "install.py: pip failed, and says why above. If it reached the network but found no version of "
    "a package,\nthat has no wheel for this Python and machine: delete .venv, and use an older "
    "Python. See docs/install.md."
)


def make_environment() -> None:
    if any((ROOT / SCRIPTS).glob("pip*")):  # python alone is left by a venv that failed halfway
        return
    if sys.version_info < OLDEST:
        sys.exit("bmclib needs Python 3.11 or later: make PYTHON=python3.13, or py -3.13")
    if subprocess.run([sys.executable, "-m", "venv", ".venv"], cwd=ROOT).returncode:
        sys.exit("install.py: cannot make .venv")


def install(extras: list[str]) -> None:
    """Wheels only: to compile SciPy or LLVM takes very long, and tools that few readers have."""
    project = f".[{','.join(extras)}]" if extras else "."
    pip = [str(ROOT / SCRIPTS / "python"), "-m", "pip", "install", "--quiet"]
    pip += ["--only-binary", ":all:", "--editable", project]
    print(f"Installing {project} in .venv", flush=True)
    pinned = [*pip, "--constraint", "constraints.txt"]
    if subprocess.run(pinned, cwd=ROOT, capture_output=True).returncode == 0:
        return
    # The pins go together. One that was kept could rule out the only wheel of another package.
    if subprocess.run(pip, cwd=ROOT).returncode:
        sys.exit(FAILED)
    print(UNPINNED)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Install bmclib in .venv, from wheels only.")
    parser.add_argument("extras", nargs="*", metavar="EXTRA", help=", ".join(EXTRAS))
    extras = parser.parse_args(arguments).extras
    if not set(extras) <= set(EXTRAS):  # pip would only warn
        parser.error(f"choose from {' '.join(EXTRAS)}, with spaces between")
    make_environment()
    install(extras)


if __name__ == "__main__":
    main()
