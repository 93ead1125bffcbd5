"""The project as a stranger meets it: its docs, its packaging, and other machines."""

import ast
import graphlib
import os
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import pytest
import yaml

import bmclib as bmc

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FINGERPRINT = """
import sys, numpy as np, bmclib as bmc
assert not {"matplotlib", "papermill", "dask", "distributed"} & sys.modules.keys()
problem = bmc.Problem(
    lambda x, y: ((2 + np.sin(x), 0.5), (0.5, np.exp(-y))), lambda x, y: x + y, [(0, 1), (0, 1)],
    loss=lambda x, y: np.log(2 + x) ** 2.5, walls=[bmc.Absorbing(1), bmc.Robin(1)],
)
for p, x in (problem, [0.5, 0.5]), (bmc.lorentz.problem(), -0.9):
    print(bmc.backward(p, x, 0.1, n_paths=1001, dt=1e-3, rng=0).value.hex())
print(bmc.lorentz.walk().backward(-0.9, 0.1, n_paths=1001, dt=1e-3, rng=0).value.hex())
assert "bmclib.solver.adaptive" not in sys.modules
"""


def run(*command, cwd=None, **environment):
    environment = os.environ | environment | {"PYTHONUTF8": "1"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def blocks_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def code_of(page):
    return "\n".join(blocks_of(page))


def programs():
    """Each page's code. Each recipe must run alone, after the opening lines of its page."""
    for page in filter(code_of, PAGES):
        if page.name != "recipes.md":
            yield pytest.param(code_of(page), id=page.name)
            continue
        opening, *recipes = blocks_of(page)
        for number, recipe in enumerate(recipes):
            yield pytest.param(opening + recipe, id=f"recipe {number}")


@pytest.mark.parametrize("program", [*programs()])
@pytest.mark.filterwarnings("error::UserWarning:__main__")
def test_the_code_in_the_docs_prints_what_it_says(
    program, tmp_path, monkeypatch, capsys, ample_time
):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "notebooks", "notebooks")
    Path("page.py").write_text(program, "utf-8")
    runpy.run_path(str(tmp_path / "page.py"), run_name="__main__")
    promised = re.findall(r"print\(.*\)  # (.*)", program)
    assert promised and capsys.readouterr().out.splitlines() == promised


def test_links_lead_somewhere():
    for page in [*PAGES, *ROOT.glob("notebooks/*.ipynb")]:
        for link in re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]+)?\)", page.read_text("utf-8")):
            assert (page.parent / link).exists(), f"{page.name} links to {link}"


def test_every_public_name_is_in_the_reference():
    reference = "".join((ROOT / f"docs/{p}.md").read_text("utf-8") for p in ("interface", "walk"))
    assert [name for name in bmc.__all__ if not re.search(rf"`(bmc\.)?{name}\b", reference)] == []


def test_the_conda_environment_and_the_pins_follow_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    wanted = set(project["dependencies"]).union(*(extras[e] for e in extras if e != "bench"))
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    *through_pip, checkout = pip["pip"]
    assert {*conda, *through_pip} == wanted | {"pip", "python" + project["requires-python"]}
    assert checkout == "--editable ."
    pinned = set(re.findall(r"^([\w-]+)==", (ROOT / "constraints.txt").read_text().lower(), re.M))
    assert {need.partition(">=")[0] for need in [*wanted, *extras["bench"]]} <= pinned


@pytest.mark.skipif(sys.platform != "linux", reason="Numba has other places to cache elsewhere")
def test_the_same_paths_on_a_generic_processor_with_nowhere_to_cache(tmp_path):
    copy = shutil.copytree(
        ROOT / "bmclib", tmp_path / "bmclib", ignore=shutil.ignore_patterns("__pycache__")
    )
    for blocked in copy / "__pycache__", copy / "solver/kernel/__pycache__":
        blocked.touch()  # a file where the folder should be stops even root
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    generic = run(
        sys.executable, "-c", FINGERPRINT, cwd=tmp_path, NUMBA_CPU_NAME="generic", **nowhere
    )
    found = (generic, run(sys.executable, "-c", FINGERPRINT))
    without_fma, with_fma = ([*map(float.fromhex, output.split())] for output in found)
    assert without_fma == pytest.approx(with_fma, 1e-5) and not list(tmp_path.rglob("*.nbi"))


def test_wrong_paths_fail_nbval(tmp_path):
    """A copy of the library, in the notebook's folder, whose steps are a tenth too short."""
    walk = shutil.copytree(ROOT / "bmclib", tmp_path / "bmclib") / "walk.py"
    walk.write_text(
        walk.read_text("utf-8").replace("step(x[i], dt", "step(x[i], 0.9 * dt"), "utf-8"
    )
    shutil.copy(ROOT / "notebooks/00_overview.ipynb", tmp_path)
    nbval = ["-m", "pytest", "--exitfirst", "--nbval", "--nbval-current-env", "00_overview.ipynb"]
    with pytest.raises(AssertionError, match="Cell outputs differ"):
        run(sys.executable, *nbval, cwd=tmp_path)


LAYERS = ["arrays", "problem", "kernel", "symbolic", "model", "sampling", "diagnostics", "adaptive"]
LAYERS += ["methods", "__init__"]


def library_imports():
    """For each module of the library, those of its others that it imports, lazily or not."""
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in ROOT.glob("bmclib/**/*.py")
    }
    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                home = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                graph[name] |= {home, *(f"{home}.{each.name}" for each in node.names)} & {*files}
    return graph


def test_imports_run_one_way():
    graph = library_imports()
    graphlib.TopologicalSorter(graph).prepare()  # raises on a circle
    solver = {name for name in graph if name.startswith("bmclib.solver.")}
    paper = {name for name in graph if name.startswith("bmclib.paper.")}
    assert [name for name in graph.keys() - solver if graph[name] & solver] == []
    assert [name for name in graph.keys() - paper if graph[name] & paper] == []
    layer = lambda name: LAYERS.index(name.split(".")[2])
    upward = [(a, b) for a in solver for b in graph[a] & solver if layer(b) > layer(a)]
    assert "bmclib.workers" in graph["bmclib.solver.sampling.average"] and upward == []


def test_the_solvers_names_are_listed_before_it_is_loaded():
    program = "import sys, bmclib; print(*dir(bmclib)); assert 'bmclib.solver' not in sys.modules"
    assert set(bmc.__all__) <= set(run(sys.executable, "-c", program).split())
    assert all(getattr(bmc, name) for name in bmc.__all__) and not hasattr(bmc, "slove")


def test_the_cache_of_another_kernel_has_other_names(tmp_path):
    copy = shutil.copytree(ROOT / "bmclib", tmp_path / "bmclib")
    program = "from bmclib.solver.kernel.walk import read; print(read.py_func.__qualname__)"
    before = run(sys.executable, "-c", program, cwd=tmp_path)
    normals = copy / "normals.py"  # which the kernel uses, though Numba would not look there
    normals.write_text(normals.read_text("utf-8").replace("BLOCK = 256", "BLOCK = 128"), "utf-8")
    assert run(sys.executable, "-c", program, cwd=tmp_path) != before


def test_the_wheel_works_outside_the_checkout(tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    home = tmp_path / "an empty venv"
    run(sys.executable, "-m", "venv", "--without-pip", home)
    scripts, packages = (
        Path(sysconfig.get_path(name, "venv", {"base": home})) for name in ("scripts", "purelib")
    )
    python, (wheel,) = scripts / Path(sys.executable).name, tmp_path.glob("*.whl")
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel)
    # Borrow the dependencies. A folder added this way does not bring the editable checkout along.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    # And the compiled engine, which Numba serves to files of the same age.
    for source in (ROOT / "bmclib").rglob("*.py"):
        age = source.stat()
        os.utime(packages / source.relative_to(ROOT), ns=(age.st_atime_ns, age.st_mtime_ns))
    for cache in (ROOT / "bmclib").rglob("__pycache__"):
        shutil.copytree(cache, packages / cache.relative_to(ROOT), dirs_exist_ok=True)
    example = code_of(ROOT / "README.md") + "\nprint(bmc.__file__)"
    assert str(home) in run(python, "-c", example, cwd=tmp_path)
    run(scripts / "bmc-reproduce", "03", "--quick", cwd=tmp_path)
    assert (tmp_path / "build/fig3_validation.png").stat().st_size > 10_000
