# Each target creates .venv if it has to. Example: make run ARGS="replications=200"
PYTHON ?= python3
VENV ?= .venv
EXPERIMENT ?= cts_n1000
SITE ?= build/site
BIN := $(VENV)/bin

.PHONY: run test lint docs results

run: $(VENV)/.has-run
	@$(BIN)/python -m mcstudy +experiment=$(EXPERIMENT) $(ARGS)

# Tests start many processes, each of which would compile the source if Python may not cache it.
test: $(VENV)/.has-test
	@$(BIN)/python -m compileall -q mcstudy
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal $(PYTEST_ARGS)

results: $(VENV)/.has-run
	$(BIN)/python experiments/rebuild.py $(ARGS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Read afresh each time, or a second build would pass over the warnings of the first.
docs: $(VENV)/.has-docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --conf-dir docs/_site . $(SITE)
	@echo "Open $(SITE)/index.html"

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "mcstudy needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

# The dev extra holds all the others.
$(VENV)/.has-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ $(addprefix $(VENV)/.has-,run test docs)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
