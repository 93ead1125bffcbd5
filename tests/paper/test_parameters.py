"""A value that cannot be read gets a message with a right example."""

import io
import os
import shlex
import sys

import pytest

from bmclib.paper import notebooks, reproduce
from bmclib.paper.parameters import EXAMPLE, read_parameters


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def plans(monkeypatch):
    """What would have run."""
    made = []
    monkeypatch.setattr(reproduce, "_run", lambda plan, *_: made.append(plan) or sys.exit())
    return made


@pytest.mark.parametrize(
    "typed",
    [
        "-p dt 1/1000", "-p dt 1 / 1000", "-p dt 0,001", "-p dt=0.001", "-p dt = 0.001",
        "-p n_paths 10^5", "-p n_paths 200,000", "-p n_paths 200 000", "-p x0 −0.9", "-p rtol 1%",
        "-p dts [0.1, 0.01]", "-p dts 0.1 0.01 06", "-p dts '0.1 0.01'", "-p dts 0,1",
        "-p n_paths 9**9**9", "-p t \"open('made','w')\"",
    ],
)  # fmt: skip
def test_a_mistyped_value_is_refused_with_an_example(typed, plans, capsys):
    with pytest.raises(SystemExit):
        reproduce.main(shlex.split(typed))
    assert EXAMPLE in capsys.readouterr().err and not plans and not os.listdir()


def test_the_example_works(plans):
    with pytest.raises(SystemExit):
        reproduce.main(["06", *shlex.split(EXAMPLE.partition("as in")[2].replace(" or ", " "))])
    assert [*plans[0].values()] == [{"n_paths": 200_000, "dts": [0.1, 0.01]}]


@pytest.mark.parametrize("notebook", ["6", "06", "dt_scaling", "notebooks/06_dt_scaling.ipynb"])
@pytest.mark.parametrize("steps", ["0.1,0.01", "[0.1,0.01]", "[0.1, 1e-2]"])
def test_a_notebook_may_follow_a_value(notebook, steps, plans):
    with pytest.raises(SystemExit):
        reproduce.main(["-p", "dts", steps, notebook, "-p", "x0", "-9e-1"])
    assert plans == [{notebooks.find(["06"])[0]: {"dts": [0.1, 0.01], "x0": -0.9}}]


@pytest.mark.parametrize("scope", [{"dt": "1/1000"}, {"dts": ["1/10", 0.01]}, {"dts": "[0.1,"}])
def test_a_notebook_under_plain_papermill_says_it_too(scope):
    with pytest.raises(TypeError) as caught:
        read_parameters(scope)
    assert str(caught.value).endswith(EXAMPLE)


def test_a_warning_that_the_terminal_cannot_spell_stops_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    monkeypatch.setattr(notebooks.Kernels, "execute", lambda *_: None)
    monkeypatch.setattr(notebooks, "warnings_in", lambda _: ["UserWarning: Δt is long"])
    reproduce.main(["01"])
    sys.stdout.seek(0)
    assert "t is long" in sys.stdout.read()
