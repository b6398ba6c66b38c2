PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint openapi

run: .venv/run-installed
	$(BIN)/lagcast serve --demo $(ARGS)

test: lint
	bash .ci/browser
	$(BIN)/pytest -n 2 --dist loadgroup $(ARGS)

lint: .venv/test-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

openapi: .venv/run-installed
	$(BIN)/python -m app.api.application > openapi/openapi.json

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/run-installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/test-installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[dev]'
	touch $@ .venv/run-installed
