PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test test-slow bench lint format pins

demo: $(VENV)/.installed
	$(BIN)/modeshift demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 -m "not slow"

# Faults, clusters and a browser. docs/architecture.md lists the system packages that these need.
test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 -m slow

# Hours in all, on the surveys in MODESHIFT_DATA. For less: make bench BENCH="http --repeats 1"
bench: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/speed.py $(BENCH)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.installed-dev
	$(BIN)/ruff check --fix
	$(BIN)/ruff format

# Needs uv. Run it after changing the dependencies in pyproject.toml.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate pyproject.toml --output-file constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "modeshift needs Python 3.11 or later: try make PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); exit 1; }

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV); the first time takes a few minutes."
	$(PIP) --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV); the first time takes a few minutes."
	$(PIP) --editable '.[dev,stats,dask]'
	@touch $@ $(VENV)/.installed
