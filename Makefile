PYTHON ?= python3
BIN := .venv/bin
FLOORS := .venv-floors
PYTEST := -m pytest -n auto --maxprocesses 4 --dist loadgroup
# From each kind of source, through the engine, to queries, exports and the report.
MAIN_JOB := tests/test_cli.py tests/reader/test_every_format.py tests/reader/test_formats.py \
	tests/operations/test_databases.py tests/store/test_graph.py tests/sql tests/export tests/report/test_demo.py
ENGINE := tests/engine tests/tracking tests/levels

# Many tests start a process, which would otherwise compile the whole package to bytecode again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo test test-slow test-numba test-bounds test-floors lint bench clean

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1\t\2/p' Makefile

demo: .venv/.has-package ## Ingest a synthetic story, show what was found, and write demo.html
	$(BIN)/leidendb demo

# The engine is compiled first, or each of pytest's workers would compile it.
test: .venv/.has-dev ## Run the tests, except the slow ones
	$(BIN)/leidendb compile
	$(BIN)/python $(PYTEST) -m 'not slow'

test-slow: .venv/.has-dev ## Run the soaks, further seeds and cases, and the tests with browsers and servers
	$(BIN)/leidendb compile
	$(BIN)/python $(PYTEST) -m slow

test-numba: export LEIDENDB_KERNELS := numba
test-numba: .venv/.has-dev ## Test the main job on plain Numba, which takes over where our loader of kernels fails
	$(BIN)/leidendb compile
	$(BIN)/python $(PYTEST) -m 'not slow' $(MAIN_JOB)

test-bounds: export NUMBA_BOUNDSCHECK := 1
test-bounds: .venv/.has-dev ## Run the engine's tests with every index in a kernel checked
	$(BIN)/leidendb compile
	$(BIN)/python $(PYTEST) -m 'not slow' $(ENGINE)

test-floors: .venv/.has-dev $(FLOORS)/.has-dev ## Test the main job on the oldest dependencies that are allowed
	$(FLOORS)/bin/leidendb compile
	$(FLOORS)/bin/python $(PYTEST) $(MAIN_JOB)
	OLDEST_PYTHON=$(FLOORS)/bin/python $(BIN)/python -m pytest tests/sql/test_every_relation.py

lint: .venv/.has-dev ## Run ruff on all code, and mypy and the check of layers on the source
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	@echo 'Only store/, sql/ and migrations/ may name the private schema:'
	! grep -rn --include='*.py' --include='*.sql' --exclude-dir=store --exclude-dir=sql --exclude-dir=migrations _leidendb leidendb

bench: .venv/.has-bench ## Run the benchmarks of the whole ingest and of the engine
	$(BIN)/python -m benchmarks.ingest
	$(BIN)/python -m benchmarks.engine

bench-%: .venv/.has-bench
	$(BIN)/python -m benchmarks.$*

clean: ## Remove the virtual environments and the demo's output
	rm -rf .venv $(FLOORS) demo demo.html

$(BIN)/python:
	$(PYTHON) -m venv .venv

.PRECIOUS: .venv/.has-%
.venv/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter-out package,$*),[$*])'
	@touch $@

$(FLOORS)/.has-dev: pyproject.toml .ci/floors.py | .venv/.has-dev
	$(PYTHON) -m venv --clear $(FLOORS)
	$(BIN)/python .ci/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install --quiet --constraint $(FLOORS)/floors.txt --editable '.[dev]'
	@touch $@
