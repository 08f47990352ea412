# Each target creates .venv if it has to. Example: make run ARGS="replications=200"
PYTHON ?= python3
VENV ?= .venv
EXPERIMENT ?= cts_n1000
BIN := $(VENV)/bin

.PHONY: run test lint results

run: $(VENV)/.has-run
	@$(BIN)/python -m mcstudy +experiment=$(EXPERIMENT) $(ARGS)

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 $(PYTEST_ARGS)

results: $(VENV)/.has-run
	$(BIN)/python experiments/rebuild.py $(ARGS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "mcstudy needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
