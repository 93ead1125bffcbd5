"""install.py, with a stand-in for pip."""

import importlib.util
import subprocess
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
spec = importlib.util.spec_from_file_location("install", ROOT / "install.py")
install = importlib.util.module_from_spec(spec)
spec.loader.exec_module(install)


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Sets the exit codes of the coming commands, and returns the list that records them."""
    monkeypatch.setattr(install, "ROOT", tmp_path)
    (tmp_path / install.SCRIPTS).mkdir(parents=True)
    (tmp_path / install.SCRIPTS / "pip").touch()

    def ending_with(*codes):
        seen = []

        def run(command, **options):
            seen.append(" ".join(command))
            return subprocess.CompletedProcess(command, codes[len(seen) - 1])

        monkeypatch.setattr(subprocess, "run", run)
        return seen

    return ending_with


def test_the_pins_are_used_where_they_have_wheels(commands, capsys):
    seen = commands(0)
    install.main(["test", "book"])
    (pip,) = seen
    assert pip.endswith("--only-binary :all: --editable .[test,book] --constraint constraints.txt")
    assert "digits" not in capsys.readouterr().out


def test_elsewhere_other_wheels_are_used_and_that_is_said(commands, capsys):
    seen = commands(1, 0)
    install.main([])
    assert seen[1].endswith("--only-binary :all: --editable .") and "constraint" not in seen[1]
    assert "Last digits may differ" in capsys.readouterr().out


def test_with_no_wheel_nothing_is_compiled(commands, capsys):
    seen = commands(1, 1)
    with pytest.raises(SystemExit, match="no wheel for this Python"):
        install.main([])
    assert all("--only-binary :all:" in command for command in seen)
    assert "digits" not in capsys.readouterr().out


def test_a_venv_left_without_pip_is_made_again(commands):
    pip = install.ROOT / install.SCRIPTS / "pip"
    pip.rename(pip.with_name("python"))
    seen = commands(0, 0)
    install.main([])
    assert seen[0].endswith("-m venv .venv")


def test_an_old_python_may_fill_a_venv_but_not_make_one(commands, monkeypatch):
    monkeypatch.setattr(install, "OLDEST", (99, 0))
    seen = commands(0)
    install.main([])
    (install.ROOT / install.SCRIPTS / "pip").unlink()
    with pytest.raises(SystemExit, match="needs Python 3.11"):
        install.main([])
    assert len(seen) == 1


def test_the_extras_and_the_oldest_python_are_those_of_pyproject(commands, capsys):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert set(install.EXTRAS) == set(project["optional-dependencies"])
    assert project["requires-python"] == ">={}.{}".format(*install.OLDEST)
    seen = commands()
    with pytest.raises(SystemExit):
        install.main(["tests"])
    assert "choose from lab" in capsys.readouterr().err and not seen
