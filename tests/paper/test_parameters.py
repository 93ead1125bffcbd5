"""A value that cannot be read gets a message that says what to type."""

import io
import os
import shlex
import sys

import pytest

from bmclib.paper import notebooks, reproduce
from bmclib.paper.parameters import read_parameters

LIST = '-p dts "[0.1, 0.01]"'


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
    "typed, advice",
    [
        ("-p dt 1/1000", "-p dt 0.001"),
        ("-p dt 1 / 1000", "-p dt 0.001"),
        ("-p dt 10^-3", "-p dt 0.001"),
        ("-p dt '10**(-3)'", "-p dt 0.001"),
        ("-p dt 1d-3", "-p dt 0.001"),
        ("-p dt 0,001", "-p dt 0.001"),
        ("-p dt=0.001", "-p dt 0.001"),
        ("-p dt = 0.001", "-p dt 0.001"),
        ("-p n_paths 10^5", "-p n_paths 100000"),
        ("-p n_paths 1e5.", "-p n_paths 100000"),
        ("-p n_paths 2x10^5", "-p n_paths 200000"),
        ("-p n_paths 200,000", "-p n_paths 200000"),
        ("-p n_paths 200 000", "-p n_paths 200000"),
        ("-p n_paths 200k", "-p n_paths 200000"),
        ("-p x0 −0.9", "-p x0 -0.9"),
        ("-p x0 -1/2", "-p x0 -0.5"),
        ("-p rtol 1%", "-p rtol 0.01"),
        ("-p dts [0.1, 0.01]", LIST),
        ("-p dts [ 0.1, 0.01 ] --quick", LIST),
        ("-p dts 0.1 0.01 06", LIST),
        ("-p dts 0.1 1e-2 dt_scaling", LIST),
        ("-p dts '0.1 0.01'", LIST),
        ("-p dts [1/10,1/100]", LIST),
        ("-p dts '0,1; 0,01'", LIST),
        ("-p dts=[0.1,0.01]", LIST),
        ("-p dts 0,1", '-p dts "[0.1]"'),
        # With nothing to guess from, or a guess that would be refused, an example.
        ("-p dts small", f"the list in quotes, as in {LIST}"),
        ("-p dt 0.1 0.01", "one plain number, as in -p dt 0.01"),
        ("-p t 1 0.5", "one plain number, as in -p t 1"),
        ("-p dt [0.1,0.01]", "one plain number, as in -p dt 0.01"),
        ("-p dt 1/0", "one plain number, as in -p dt 0.01"),
        ("-p x0 3/2", "one plain number, as in -p x0 1"),
        ("-p n_paths 9^9^9", "one plain number, as in -p n_paths 2000"),
        ("-p n_paths 9^999", "one plain number, as in -p n_paths 2000"),
        ("-p t \"open('made','w')\"", "one plain number, as in -p t 1"),
    ],
)
def test_the_message_says_what_to_type_and_that_works(typed, advice, plans, capsys):
    with pytest.raises(SystemExit):
        reproduce.main(shlex.split(typed))
    assert capsys.readouterr().err.endswith(f"; type {advice}\n")
    assert not plans and not os.listdir()
    with pytest.raises(SystemExit):
        reproduce.main(shlex.split(advice[advice.index("-p ") :]))
    assert plans


@pytest.mark.parametrize("notebook", ["6", "06", "dt_scaling", "notebooks/06_dt_scaling.ipynb"])
@pytest.mark.parametrize("steps", ["0.1,0.01", "[0.1,0.01]", "[0.1, 1e-2]"])
def test_a_notebook_may_follow_a_value(notebook, steps, plans):
    with pytest.raises(SystemExit):
        reproduce.main(["-p", "dts", steps, notebook, "-p", "x0", "-9e-1"])
    assert plans == [{notebooks.find(["06"])[0]: {"dts": [0.1, 0.01], "x0": -0.9}}]


@pytest.mark.parametrize(
    "scope, advice",
    [
        ({"dt": "1/1000"}, "-p dt 0.001"),
        ({"dts": "0.1 0.01"}, LIST),
        ({"dts": ["1/10", 0.01]}, LIST),  # from YAML
        ({"dts": "[0.1,"}, f"the list in quotes, as in {LIST}"),  # cut short by the shell
    ],
)
def test_a_notebook_under_plain_papermill_says_it_too(scope, advice):
    with pytest.raises(TypeError) as caught:
        read_parameters(scope)
    assert str(caught.value).endswith(f"; type {advice}")


def test_a_warning_that_the_terminal_cannot_spell_stops_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    monkeypatch.setattr(notebooks.Kernels, "execute", lambda *_: None)
    monkeypatch.setattr(notebooks, "warnings_in", lambda _: ["UserWarning: Δt is long"])
    reproduce.main(["01"])
    sys.stdout.seek(0)
    assert "t is long" in sys.stdout.read()
