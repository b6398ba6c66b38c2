PYTHON ?= python3
BIN := .venv/bin
# Byte code is written only for what is imported, which makes installing quicker.
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
unexport PYTHONDONTWRITEBYTECODE
# Tests share the cores already, and OpenBLAS's idle threads spin.
pytest serverless: export OPENBLAS_NUM_THREADS = 1

.PHONY: run test quick serverless pytest lint browser compiled openapi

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

openapi: .venv/run-installed
	$(BIN)/python -m app.api.application > openapi/openapi.json

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/run-installed: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/test-installed: pyproject.toml | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	touch $@ .venv/run-installed
