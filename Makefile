PYTHON ?= python3
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := .venv/$(SCRIPTS)
LOWEST := .venv-lowest
EXTRAS := dev,epics,elliptec,apt,de2,smc100,timetagger,picoquant,worker,files,detectors,dask,qt
# One BLAS thread per worker: the matrices are small, and idle threads only compete for the cores.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST := -m pytest -q -n auto --dist loadfile

.PHONY: demo test test-services test-lowest lint docs constraints

demo: .venv/.runtime
	$(BIN)/bluesky-tomo scan --bench bell --target phi+ --catalog demo/runs --plot demo/bell.png

test: .venv/.dev
	$(ONE_THREAD) $(BIN)/python $(PYTEST) -m "not (services or slow)" $(ARGS)

test-services: .venv/.dev
	$(ONE_THREAD) $(BIN)/python $(PYTEST) -m "services or slow" $(ARGS)

# Old libraries use what their own, newer dependencies have deprecated.
test-lowest: $(LOWEST)/.dev
	$(ONE_THREAD) $(LOWEST)/$(SCRIPTS)/python $(PYTEST) -W ignore::DeprecationWarning \
		-W ignore::PendingDeprecationWarning -W ignore::FutureWarning $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(ONE_THREAD) $(BIN)/python docs/run_examples.py
	$(BIN)/python -m sphinx -q -E -W --keep-going docs build/docs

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

# uv, because finding test tools that accept the old versions takes much backtracking.
$(LOWEST)/.dev: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/$(SCRIPTS)/python -m pip install -q uv
	$(LOWEST)/$(SCRIPTS)/uv pip install -q --python $(LOWEST) -c $(LOWEST)/constraints.txt \
		-e ".[$(EXTRAS)]"
	touch $@
