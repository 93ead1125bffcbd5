PYTHON ?= python3
BIN := .venv/bin
RUN := $(BIN)/python -m

.PHONY: figures look test trial book lab bench refresh

figures: .venv/.figures
	$(BIN)/bmc-reproduce

# The paper's six figures with fewer repeats, in build/.
look: .venv/.figures
	$(BIN)/bmc-reproduce 01 03 04 05 06 07 --quick

refresh: .venv/.figures
	$(BIN)/bmc-reproduce --refresh

test: .venv/.test book
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(RUN) pytest --numprocesses 2 --dist worksteal
	$(RUN) pytest --numprocesses 2 --dist loadscope --nbval --nbval-current-env notebooks

# The statistical checks that are too long for CI.
trial: .venv/.test
	$(RUN) pytest --quiet --capture no -m trial
	PYTHONPATH=tests:tests/solver $(RUN) trial $(TRIAL_OPTIONS)

# From scratch, so that no removed page lingers and no warning is forgotten.
book: .venv/.book
	rm -rf build/book build/doctrees build/jupyter_execute
	$(RUN) sphinx --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/book

# The server's root is the checkout, so that links out of notebooks/ open.
lab: .venv/.lab
	$(RUN) jupyterlab --LabApp.default_url=/lab/tree/notebooks/00_overview.ipynb $(LAB_OPTIONS)

bench: .venv/.bench
	$(RUN) benchmarks

# One stamp per set of extras, so that each command installs only what it needs.
EXTRAS_test := test cluster book
EXTRAS_book := book
EXTRAS_lab := lab
EXTRAS_bench := bench
.venv/.%: pyproject.toml constraints.txt
	$(PYTHON) install.py $(EXTRAS_$*)
	@touch $@
