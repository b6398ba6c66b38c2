PYTHON ?= python3
BIN := .venv/bin
# Byte code is written only for what is imported, which makes installing quicker.
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
unexport PYTHONDONTWRITEBYTECODE
# Tests share the cores already, and OpenBLAS's idle threads spin.
pytest serverless lowest: export OPENBLAS_NUM_THREADS = 1
TORCH := $(shell grep -o 'torch==[0-9.]*' pyproject.toml)
RESOLVE := $(BIN)/uv pip compile --quiet --no-annotate pyproject.toml
LOCK := $(RESOLVE) --universal --python-version 3.11 --fork-strategy fewest --upgrade --custom-compile-command 'make lock'
LOWEST := .venv/lowest

.PHONY: run test quick serverless pytest lint browser compiled pin mutants docs openapi lock lowest

run: .venv/run-installed
	$(BIN)/lagcast serve --demo $(ARGS)

test:
	$(MAKE) --no-print-directory --jobs 3 lint pytest

quick:
	$(MAKE) --no-print-directory --jobs 3 lint serverless

serverless: compiled
	$(BIN)/pytest -n 2 -m "not server and not slow" $(ARGS)

pytest: browser compiled
	$(BIN)/pytest -n 3 --dist loadgroup $(ARGS)

lint: .venv/test-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

browser:
	bash .ci/browser

# Once, or else each process that the tests start would compile the same loops at the same time.
compiled: .venv/test-installed
	$(BIN)/python -m tests.harness.warm_up

# After a deliberate change to a number.
pin: .venv/test-installed
	$(BIN)/python -m tests.pinned.cases

mutants: compiled
	$(BIN)/python -m tests.mutation $(ARGS)

docs: .venv/test-installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs site

openapi: .venv/run-installed
	$(BIN)/python -m app.api.application > openapi/openapi.json

# The image's packages: the newest, but for the torch that the tests use. Only their metadata is downloaded.
lock: .venv/test-installed
	echo $(TORCH) | $(LOCK) --extra b2f --constraints - --output-file docker/constraints.txt
	$(LOCK) --constraints docker/constraints.txt --output-file docker/requirements.txt

# The quick tests and both ways to run, on the oldest releases that pyproject.toml allows. Torch stays the tests' own.
lowest: .venv/test-installed
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	echo torch | $(RESOLVE) --python $(LOWEST) --extra b2f --excludes - --resolution lowest-direct -o $(LOWEST)/pins.txt
	echo torch | $(BIN)/uv pip install --quiet --python $(LOWEST) --excludes - -c $(LOWEST)/pins.txt -e '.[dev]'
	$(BIN)/pip --python $(LOWEST) install --quiet --no-compile -c $(LOWEST)/pins.txt $(TORCH)
	$(LOWEST)/bin/pytest -m "not server and not slow" $(ARGS)
	$(LOWEST)/bin/pytest tests/project/test_runbook.py tests/project/test_set_ups.py -k "not openapi and not installed"

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/run-installed: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/test-installed: pyproject.toml | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	touch $@ .venv/run-installed
