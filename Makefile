PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
EXTRAS := dev,epics,elliptec,apt,de2,timetagger,worker,dask,qt

.PHONY: demo test lint constraints

demo: .venv/.runtime
	$(BIN)/bluesky-tomo scan --bench bell --target phi+ --catalog demo/runs --plot demo/bell.png

# One BLAS thread a worker: the matrices are small, and idle threads only compete for the cores.
test: .venv/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Pin what is installed now.
constraints: .venv/.dev
	$(BIN)/python -m pip list --format=freeze --exclude-editable --exclude pip > constraints.txt

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(BIN)/python -m pip install -q -c constraints.txt -e .
	touch $@

# Only a small part of these packages is ever imported, and is compiled when it is.
export PYTHONDONTWRITEBYTECODE :=
.venv/.dev: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(BIN)/python -m pip install -q --no-compile -c constraints.txt -e ".[$(EXTRAS)]"
	touch $@ .venv/.runtime
