# Each target installs what it needs into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
MEASURE := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python
# The tests share the cores among processes, so each process does its algebra in one thread.
test test-oldest: export OPENBLAS_NUM_THREADS = 1
PYTEST_OPTIONS := -q --numprocesses=auto --maxprocesses=4 --dist=loadfile

.PHONY: demo test test-oldest lint docs docs-refresh bench paper paper-full

demo: $(VENV)/.examples
	$(BIN)/python examples/demo.py

test: $(VENV)/.test
	$(BIN)/pytest $(PYTEST_OPTIONS) --durations=5

# The same tests, with the oldest release of each dependency that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv --clear $(VENV)-oldest
	$(VENV)-oldest/bin/python -m pip install --quiet uv
	$(VENV)-oldest/bin/uv pip install --quiet --python $(VENV)-oldest/bin/python \
		--resolution lowest-direct --editable ".[test]"
	$(VENV)-oldest/bin/pytest $(PYTEST_OPTIONS) -W ignore::DeprecationWarning

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env -c docs . build/docs
	cp build/docs/README.html build/docs/index.html

# Runs the manual's examples, and renews their pictures and the output that they show.
docs-refresh: $(VENV)/.test
	$(BIN)/python tests/support/manual.py
	$(BIN)/python benchmarks/charts.py

bench: $(VENV)/.bench
	$(MEASURE) benchmarks/speed.py
	$(MEASURE) benchmarks/lookups.py
	$(MEASURE) benchmarks/export.py

paper: $(VENV)/.plot
	$(MEASURE) benchmarks/paper/reproduce.py

paper-full: $(VENV)/.plot
	$(MEASURE) benchmarks/paper/reproduce.py --full

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
