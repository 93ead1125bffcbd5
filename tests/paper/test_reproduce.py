"""The runner, and the notebooks through papermill with other parameters."""

import asyncio
import itertools
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import nbformat
import numpy as np
import pytest
from in_process import printed
from jupyter_client.channels import HBChannel
from matplotlib.image import imsave
from nbformat.v4 import new_code_cell, new_notebook
from PIL import Image

import bmclib as bmc
from bmclib.paper import claims, notebooks
from bmclib.paper.parameters import read_values
from bmclib.paper.reproduce import main

NOTEBOOKS = notebooks.find([])
STAND_IN = """
import bmclib as bmc
from bmclib.paper import claims, style
from bmclib.paper.parameters import read_parameters

ledger = claims.Ledger("01_methods", read_parameters(globals()), figure_dir)
f = bmc.lorentz.walk().backward(0, 0.1, dt=1e-4, n_paths=n_paths, rng=0, workers=workers)
ledger.compare("f is positive.", repr(f.value), f)
ledger.show()
figure, axes = style.panels()
axes.plot([0, f.value])
style.show(figure, "fig1_forward", figure_dir)
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def stand_ins(monkeypatch, tmp_path):
    """In place of the notebooks, one that only makes a figure, a claim and a few paths."""
    folder = tmp_path / "stand-ins"
    folder.mkdir()
    monkeypatch.setattr(notebooks, "folder", lambda: folder)
    book = {"01_methods": {"n_paths": 2000}}
    monkeypatch.setattr(notebooks, "QUICK", book)
    monkeypatch.setattr("bmclib.paper.reproduce.QUICK", book)
    parameters = "n_paths = 5000\nworkers = None\nfigure_dir = None"
    cells = [new_code_cell(parameters, metadata={"tags": ["parameters"]}), new_code_cell(STAND_IN)]
    notebook = new_notebook(cells=cells, metadata=nbformat.read(NOTEBOOKS[0], 4).metadata)
    nbformat.write(notebook, folder / "01_methods.ipynb")
    return folder


@pytest.mark.parametrize(
    "arguments, words",
    [
        (["-p", "n_path", "10"], "unknown parameter 'n_path'; the choice is"),
        (["04", "-p", "Z", "2"], "unknown parameter 'Z'"),
        (["-p", "n_paths", "many"], "n_paths must be a real number"),
        (["-p", "seed", "false"], "seed must be a real number"),
        (["-p", "dt", "-1e-3"], "dt must be greater than 0"),
        (["-p", "dt", "1e-15"], "over the limit"),
        (["-p", "x0", "2"], "x0 must lie in"),
        (["-p", "dts", "[]"], "dts must hold"),
        (["-p", "scheme", "heun"], "scheme must be euler or milstein"),
        (["99"], "no notebook '99'"),
        (["--refresh", "--quick"], "at the defaults"),
        (["--scheduler", "here"], "takes an address"),
    ],
)
def test_bad_arguments_are_refused_before_anything_runs(arguments, words, capsys):
    with pytest.raises(SystemExit):
        main(arguments)
    output = capsys.readouterr()
    assert words in output.err and not output.out and not os.listdir()


def test_values_are_read_as_meant():
    values = read_values({"dt": "1e-4", "n_paths": 2e5, "dts": "[0.1, 1e-2]", "figure_dir": "1e3"})
    assert values == {"dt": 1e-4, "n_paths": 200_000, "dts": [0.1, 0.01], "figure_dir": "1e3"}
    assert type(values["n_paths"]) is int


def test_a_failure_replaces_nothing(stand_ins):
    add_stand_in(stand_ins, "99_broken", "1 / 0")
    Path("figures").mkdir()
    Path("figures/fig1_forward.png").write_text("old")
    with pytest.raises(SystemExit, match="(?s)99_broken failed.*ZeroDivisionError"):
        main(["methods", "99"])
    assert [(p.name, p.read_text()) for p in Path("figures").iterdir()] == [
        ("fig1_forward.png", "old")
    ]


def add_stand_in(folder, name, source):
    notebook = nbformat.read(folder / "01_methods.ipynb", 4)
    notebook.cells[-1].source = source
    nbformat.write(notebook, folder / f"{name}.ipynb")
    notebooks.QUICK[name] = {}


WAIT_FOR_THE_OTHER = """
import pathlib, time
pathlib.Path(figure_dir, "{own}").touch()
while not pathlib.Path(figure_dir, "{other}").exists():
    time.sleep(0.05)
"""


@pytest.mark.parametrize(
    "ending, message",
    [
        ("1 / 0", "91_b failed in cell 2.*ZeroDivisionError"),
        *(
            pytest.param(
                f"import os\nfor k in {numbers}: os.kill({os.getpid()}, k); time.sleep(0.02)"
                "\ntime.sleep(1e6)",
                "interrupted, so nothing was written",
                marks=pytest.mark.skipif(os.name == "nt", reason="there these signals kill"),
                id=name,
            )
            for name, numbers in {"Ctrl-C": [2], "Ctrl-C again": [2] * 99, "SIGTERM": [15]}.items()
        ),
    ],
)
def test_notebooks_run_side_by_side_and_stop_together(
    stand_ins, monkeypatch, tmp_path, ending, message
):
    """Each waits for the other to begin, and the first would then never end."""
    monkeypatch.setattr("bmclib.paper.reproduce.cores", lambda: 2)
    add_stand_in(stand_ins, "90_a", WAIT_FOR_THE_OTHER.format(own="a", other="never"))
    add_stand_in(stand_ins, "91_b", WAIT_FOR_THE_OTHER.format(own="b", other="a") + ending)
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(temporary))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # off in a background job
    with pytest.raises(SystemExit, match=message):
        main(["90", "91"])
    signal.signal(signal.SIGINT, previous)
    assert not os.listdir("figures") and not os.listdir(temporary)


def test_a_run_leaves_no_channel_or_event_loop_open(stand_ins, monkeypatch):
    """On one core, so that the second notebook gets the thread whose loop the first has closed."""

    def heartbeats():
        return {thread for thread in threading.enumerate() if isinstance(thread, HBChannel)}

    def new_loop():
        loops.append(usual())
        return loops[-1]

    before, loops, usual = heartbeats(), [], asyncio.new_event_loop
    monkeypatch.setattr(asyncio, "new_event_loop", new_loop)
    monkeypatch.setattr("bmclib.paper.reproduce.cores", lambda: 1)
    add_stand_in(stand_ins, "90_a", "pass")
    add_stand_in(stand_ins, "91_b", "pass")
    main(["90", "91"])
    assert heartbeats() <= before
    assert loops and all(loop.is_closed() for loop in loops)


def test_on_windows_a_kernel_gets_the_event_loop_that_pyzmq_needs(stand_ins, monkeypatch):
    made = []

    class Policy:
        def new_event_loop(self):
            made.append(asyncio.SelectorEventLoop())
            return made[-1]

    monkeypatch.setattr(
        "jupyter_core.utils.sys", SimpleNamespace(**vars(sys) | {"platform": "win32"})
    )
    monkeypatch.setattr(asyncio, "WindowsSelectorEventLoopPolicy", Policy, raising=False)
    add_stand_in(stand_ins, "90_a", "pass")
    main(["90"])
    assert len(made) == 1


def test_the_number_of_cores_changes_no_file(stand_ins, monkeypatch):
    other = STAND_IN.replace("01_methods", "02_other").replace("fig1_forward", "other")
    add_stand_in(stand_ins, "02_other", other)
    contents = []
    for count in (1, 2):
        monkeypatch.setattr("bmclib.paper.reproduce.cores", lambda count=count: count)
        main(["--quick", "--out", str(count)])
        contents.append({path.name: path.read_bytes() for path in Path(str(count)).iterdir()})
    assert contents[0] == contents[1] and len(contents[0]) == 7


def test_reruns_match_keep_other_claims_and_ignore_registered_kernels(
    stand_ins, monkeypatch, tmp_path
):
    kernel = tmp_path / "jupyter/kernels/python3/kernel.json"
    kernel.parent.mkdir(parents=True)
    kernel.write_text(
        json.dumps({"argv": ["false"], "display_name": "other", "language": "python"})
    )
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    out = Path("a '$(c)' é" + ' "b"' * (os.name != "nt"))
    out.mkdir()
    (out / "claims.md").write_text("# old\n\n## 07_higher_order\n\n| a row |\n")
    contents = []
    for _ in range(2):
        main(["01_methods", "--quick", "--out", str(out)])
        contents.append({path.name: path.read_bytes() for path in out.iterdir()})
    assert (
        contents[0] == contents[1] and {"fig1_forward.pdf", "fig1_forward.png"} < contents[0].keys()
    )
    assert b"| a row |" in contents[0]["claims.md"] and b"## 01_methods" in contents[0]["claims.md"]


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0", "1.2.0", "2.0.0"])
def test_a_released_ledger_loses_nothing_to_a_partial_run(release, monkeypatch):
    def make(plan, made, stopped):
        ledger = claims.Ledger("03_validation", {"seed": 0}, made)
        ledger.compare("A new claim.", "1", 1.0)

    stored = (Path(__file__).parents[1] / f"stored/claims-{release}.md").read_text("utf-8")
    stored = stored.replace("## 01_", "A referee's note.\n\n## 01_")
    Path("figures").mkdir()
    Path("figures/claims.md").write_text(stored, "utf-8-sig", newline="\r\n")
    monkeypatch.setattr("bmclib.paper.reproduce._run", make)
    main(["03"])
    now = Path("figures/claims.md").read_text("utf-8")
    opening, *sections = stored.split("\n## ")
    assert [part.strip() in now for part in sections] == [k != 2 for k in range(8)]
    assert all(now.count(paragraph.strip()) == 1 for paragraph in opening.split("\n\n"))
    assert "A new claim." in now and "The last column is" in now


def test_a_figure_is_replaced_only_if_its_picture_changed_or_it_is_damaged(monkeypatch):
    def draw(folder, name, shade, text):
        imsave(folder / f"{name}.png", np.full((4, 4, 3), shade))
        (folder / f"{name}.pdf").write_text(text)

    def animate(folder, name, last_shade, text):
        first, last = (Image.new("L", (4, 4), shade) for shade in (0, last_shade))
        first.save(folder / f"{name}.gif", save_all=True, append_images=[last], comment=text)

    def make(plan, made, stopped):
        for name in ("same", "changed", "damaged"):
            draw(made, name, 0.5, "new %%EOF")
            animate(made, name, 128, "new")

    (out := Path("figures")).mkdir()
    draw(out, "same", 0.5 + 1 / 255, "from another processor %%EOF")
    draw(out, "changed", 0.6, "from another processor %%EOF")
    draw(out, "damaged", 0.5, "cut short")
    animate(out, "same", 129, "from")
    animate(out, "changed", 200, "from")
    (out / "damaged.gif").write_text("from")
    monkeypatch.setattr("bmclib.paper.reproduce._run", make)
    main(["01"])
    found = {path.stem: path.read_text().split()[0] for path in out.glob("*.pdf")}
    assert found == {"same": "from", "changed": "new", "damaged": "new"}
    assert [path.stem for path in out.glob("*.gif") if b"from" in path.read_bytes()] == ["same"]


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("stage", ["write_bytes", "replace"])
def test_a_fault_while_writing_leaves_the_old_set_whole(fault, stage, monkeypatch):
    def make(plan, made, stopped):
        for name in "abc":
            (made / name).write_text("new")

    usual, calls = getattr(Path, stage), itertools.count()

    def failing(path, *arguments):
        if next(calls) == 2:
            raise fault
        return usual(path, *arguments)

    Path("figures").mkdir()
    for name in "ab":
        Path("figures", name).write_text("old")
    monkeypatch.setattr("bmclib.paper.reproduce._run", make)
    monkeypatch.setattr(Path, stage, failing)
    with pytest.raises(SystemExit, match="^[^\n]*nothing was written[^\n]*$"):
        main(["01"])
    assert {p.name: p.read_text() for p in Path("figures").iterdir()} == {"a": "old", "b": "old"}


def test_a_tilde_is_the_home_folder(monkeypatch, tmp_path):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setattr("bmclib.paper.reproduce._run", lambda *_: None)
    main(["01", "--out", "~/x"])
    assert os.listdir() == ["home"] and Path("home/x").is_dir()
    assert read_values({"figure_dir": "~/x"}) == {"figure_dir": str(tmp_path / "home/x")}


def test_plain_papermill(stand_ins):
    def papermill(*arguments):
        command = [sys.executable, "-m", "papermill", stand_ins / "01_methods.ipynb", "out.ipynb"]
        return subprocess.run([*command, *arguments], capture_output=True, text=True)

    assert papermill("-y", "n_paths: 2e1").returncode == 0
    assert "f is positive" in printed("out.ipynb")
    assert sorted(os.listdir()) == ["out.ipynb", "stand-ins"]
    assert "unknown parameter 'n_path'" in papermill("-p", "n_path", "1").stderr


def test_a_scheduler_changes_no_result(stand_ins):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        main(["01", "-p", "n_paths", "2e3", "--scheduler", cluster.scheduler_address])
        assert cluster.scheduler.n_tasks > 0
    on_threads = bmc.lorentz.walk().backward(0, 0.1, dt=1e-4, n_paths=2000, rng=0)
    assert repr(on_threads.value) in printed("build/01_methods.ipynb")
    assert not Path("figures").exists()


def made_by(*arguments, out):
    main(["01", "--quick", "--out", out, *arguments])
    return {name: Path(out, name).read_bytes() for name in ("fig1_forward.png", "claims.md")}


def test_a_readers_settings_copies_and_braces_change_nothing(stand_ins, monkeypatch, tmp_path):
    usual = made_by(out="usual")
    course = stand_ins.rename(tmp_path / "course {2027}")
    monkeypatch.setattr(notebooks, "folder", lambda: course)
    monkeypatch.setattr("tempfile.tempdir", str(course))
    text = (course / "01_methods.ipynb").read_text()
    (course / "01_methods_mine.ipynb").write_text(text.replace("rng=0", "rng=1"))
    Path("matplotlibrc").write_text("text.usetex: True\nfigure.facecolor: black\nbackend: pdf")
    (startup := tmp_path / "ipython/profile_default/startup").mkdir(parents=True)
    (startup / "00.py").write_text("Z = 'text'")
    (startup.parent / "ipython_config.py").write_text(
        "c.InteractiveShellApp.exec_lines = ['Z = ()']"
    )
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.setenv("PYTHONSTARTUP", str(startup / "00.py"))
    monkeypatch.setenv("MPLBACKEND", "no such thing")
    assert made_by(out="mine") == usual
    assert notebooks.find([]) == [course / "01_methods.ipynb"]


def test_nbval_passes_under_another_backend_and_style(tmp_path):
    Path("matplotlibrc").write_text("text.usetex: True\nfigure.dpi: 300")
    nbval = ["-m", "pytest", "--nbval", "--nbval-current-env", shutil.copy(NOTEBOOKS[0], tmp_path)]
    subprocess.run([sys.executable, *nbval], env=os.environ | {"MPLBACKEND": "svg"}, check=True)


def edit_parameters(folder, source, tags=("parameters",)):
    notebook = nbformat.read(folder / "01_methods.ipynb", 4)
    notebook.cells[0].update(source=source, metadata={"tags": list(tags)})
    nbformat.write(notebook, folder / "01_methods.ipynb")


def test_a_cell_of_parameters_may_have_arithmetic_types_magics_and_more_names(stand_ins):
    cell = "%precision 3\nn_paths: int = 2 * 10**3\nworkers = None\nmine = 1\nfigure_dir = None"
    edit_parameters(stand_ins, cell)
    main(["01", "-p", "mine", "2"])
    assert "n_paths = 2000`" in Path("build/claims.md").read_text("utf-8")
    main(["01", "-p", "n_paths", "3e3"])
    assert "n_paths = 3000`" in Path("build/claims.md").read_text("utf-8")


@pytest.mark.parametrize(
    "damage",
    [
        lambda folder: edit_parameters(folder, "n_paths = 5", tags=()),
        lambda folder: (folder / "01_methods.ipynb").write_text("<<<<<<< HEAD"),
        lambda folder: (folder / "01_methods.ipynb").write_text("{}"),
        lambda folder: (folder / "01_methods.ipynb").unlink(),
    ],
)
def test_a_notebook_that_cannot_be_run_is_refused_by_name(damage, stand_ins, capsys):
    damage(stand_ins)
    with pytest.raises(SystemExit):
        main([])
    output = capsys.readouterr()
    assert "01_methods.ipynb" in output.err and not output.out


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_a_ledger_that_is_not_utf_8_is_refused_and_left_alone(encoding, capsys):
    Path("figures").mkdir()
    Path("figures/claims.md").write_text("1 ± 2", encoding)
    with pytest.raises(SystemExit):
        main(["01"])
    output = capsys.readouterr()
    assert "claims.md is not UTF-8" in output.err and not output.out
    assert Path("figures/claims.md").read_text(encoding) == "1 ± 2"


def test_a_run_waits_for_another_that_is_writing_the_ledger(monkeypatch):
    def make(plan, made, stopped):
        claims.Ledger("03_validation", {}, made).compare("Mine.", "1", 1.0)
        Path("figures/.bmc-lock").mkdir()

    def other_run_finishes(seconds):
        Path("figures/claims.md").write_text("## 04_other\n\nTheirs.\n")
        Path("figures/.bmc-lock").rmdir()

    monkeypatch.setattr("bmclib.paper.reproduce._run", make)
    monkeypatch.setattr("bmclib.paper.files.time", SimpleNamespace(sleep=other_run_finishes))
    main(["03"])
    assert re.search("(?s)Mine.*Theirs", Path("figures/claims.md").read_text("utf-8"))
    assert os.listdir("figures") == ["claims.md"]
