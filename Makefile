# Each target creates .venv if it has to. Example: make run ARGS="replications=200"
PYTHON ?= python3
VENV ?= .venv
EXPERIMENT ?= cts_n1000
SITE ?= build/site
BIN := $(VENV)/bin

# uv installs several times as fast as pip, and comes from PyPI unless it is on the PATH. If it
# fails, pip installs. uv reads none of pip's settings, such as a mirror: `make UV=` uses pip alone.
UV ?= $(or $(shell command -v uv),$(BIN)/uv)
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
GET_UV = { command -v "$(UV)" >/dev/null || $(PIP) --only-binary uv uv; }
WITH_UV = $(GET_UV) && "$(UV)" pip install --quiet --python $(BIN)/python $(2) $(1)
install = @echo "Installing $(1)"; $(if $(UV),$(WITH_UV) ||) $(PIP) $(1)

.PHONY: run test lint docs results .package .kernels

# A run imports a small part of what is installed, so Python compiles and caches only that.
run results: export PYTHONDONTWRITEBYTECODE :=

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

# The kernels need only Numba and SciPy, so they compile while the rest is installed.
$(VENV)/.has-run: pyproject.toml | $(BIN)/python
	$(call install,numba scipy)
	@$(MAKE) --no-print-directory --jobs 2 .package .kernels
	@touch $@

.package:
	$(call install,--editable .)

# If this fails, the run compiles them.
.kernels:
	@echo "Compiling kernels meanwhile"
	-@$(BIN)/python -c 'from mcstudy.estimators import warm_up; warm_up()'

# The dev extra holds all the others.
$(VENV)/.has-dev: pyproject.toml | $(BIN)/python
	$(call install,--editable '.[dev]',--compile-bytecode)
	@touch $@ $(addprefix $(VENV)/.has-,run test docs)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(call install,--editable '.[$*]',--compile-bytecode)
	@touch $@
