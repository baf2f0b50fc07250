# Each target installs what it needs into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
MEASURE := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python
# The tests share the cores among processes, so each process does its algebra in one thread.
test test-slow test-autodiff test-newest test-oldest: export OPENBLAS_NUM_THREADS = 1
PYTEST_OPTIONS := -q --numprocesses=auto --maxprocesses=4 --dist=loadfile
MARKS ?= not slow
PYTEST_OPTIONS += -m "$(MARKS)"
# Which tests to run; all by default. The quick ones have the README's example, studies of both
# methods, the files of earlier releases, and the code that leans most on other packages.
TESTS ?=
QUICK_TESTS := "tests/project/test_docs.py::test_a_page[README.md]" tests/project/test_promises.py \
	tests/base tests/designs tests/readers tests/study/test_study.py \
	tests/surrogate/test_storage.py tests/tables/test_lookups.py
# If the dependencies have no wheels for the newest Python yet, name the one before: python=3.15.
NEWEST_PYTHON ?= python
OLDEST_PYTHON := python=$(shell sed -n 's/^requires-python = ">=\(.*\)"/\1/p' pyproject.toml)
CREATE_ENVIRONMENT := micromamba create --quiet --yes --override-channels --channel conda-forge

.PHONY: demo test test-slow test-autodiff test-newest test-oldest lint docs docs-refresh bench paper paper-full

demo: $(VENV)/.examples
	$(BIN)/python examples/demo.py

test: $(VENV)/.test
	$(BIN)/pytest $(PYTEST_OPTIONS) --durations=5 $(TESTS)

# The tests that `make test` leaves out, as they start many processes, or fit or compile for long.
test-slow:
	$(MAKE) test MARKS=slow

# The wrappers for JAX and PyTorch, which this installs.
test-autodiff: $(VENV)/.test $(VENV)/.test-autodiff
	$(BIN)/pytest -q $(wildcard tests/autodiff/test_*.py)

# The same tests, with the newest release of Python and of each dependency.
test-newest:
	rm -rf $(VENV)-newest
	$(CREATE_ENVIRONMENT) --prefix $(abspath $(VENV)-newest) "$(NEWEST_PYTHON)" pip
	$(VENV)-newest/bin/python -m pip install --quiet --no-compile --only-binary numba,numpy,scipy \
		--editable ".[test]"
	$(VENV)-newest/bin/python -m pytest $(PYTEST_OPTIONS) $(TESTS)

# The same tests, with the oldest release of Python and of each dependency that pyproject.toml allows.
test-oldest:
	rm -rf $(VENV)-oldest
	$(CREATE_ENVIRONMENT) --prefix $(abspath $(VENV)-oldest) "$(OLDEST_PYTHON)" pip
	$(VENV)-oldest/bin/python -m pip install --quiet uv
	$(VENV)-oldest/bin/uv pip install --quiet --python $(VENV)-oldest/bin/python \
		--resolution lowest-direct --editable ".[test]"
	$(VENV)-oldest/bin/python -m pytest $(PYTEST_OPTIONS) -W ignore::DeprecationWarning $(TESTS)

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
	$(MEASURE) benchmarks/first_call.py
	$(MEASURE) benchmarks/lookups.py
	$(MEASURE) benchmarks/export.py
	$(MEASURE) benchmarks/compress.py

paper: $(VENV)/.plot
	$(MEASURE) benchmarks/paper/reproduce.py

paper-full: $(VENV)/.plot
	$(MEASURE) benchmarks/paper/reproduce.py --full

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
