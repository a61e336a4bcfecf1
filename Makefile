PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --dist loadfile

.PHONY: demo test test-slow test-slow-ci test-bounds lint docs reference bench
.PRECIOUS: $(VENV)/installed-%

demo: $(VENV)/installed  ## a study of the built-in, simulated capture file
	$(BIN)/hantasim study example

test: $(VENV)/installed-test
	$(PYTEST)

test-slow: $(VENV)/installed-test  ## the long statistical checks
	$(PYTEST) -m slow

test-slow-ci: $(VENV)/installed-test  ## the few of them that CI runs
	$(PYTEST) -m 'slow and ci'

test-bounds: $(VENV)/installed-test  ## the kernels' tests, with every index checked
	NUMBA_BOUNDSCHECK=1 $(PYTEST) tests/abm/engine tests/abm/simulation tests/mean_field/solvers/test_pde.py

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-docs  ## the manual as a site: open build/site/index.html
	$(BIN)/mkdocs build

reference: $(VENV)/installed  ## the manual's tables of keys and options, from the code
	$(BIN)/python -m docs.tables

bench: $(VENV)/installed-bench  ## ONLY="agents pde" picks some; AGAINST=55da9e8 adds a git revision
	AGAINST='$(AGAINST)' $(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("Set PYTHON to Python 3.11 or later." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	@touch $@
