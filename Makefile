PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# uv installs the same pins much faster. To use pip although uv is there: make UV=
UV ?= $(shell command -v uv)
INSTALLER := $(if $(UV),"$(UV)" pip install --python $(BIN)/python,$(BIN)/python -m pip install)
INSTALL := $(INSTALLER) --quiet --constraint constraints.txt
NOTICE := Installing into $(VENV)$(if $(UV), with uv.,; the first time takes a few minutes.)

# Tests start hundreds of processes, and each would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

REDIS := .programs/redis-server/bin/redis-server
VALKEY := .programs/valkey-server/bin/valkey-server
SERVERS ?= redis-server $(REDIS) $(VALKEY) valkeylite
STORE_TESTS ?= $(addprefix tests/serving/, \
	test_labels.py::test_the_oldest_unlabelled_trips_make_room \
	test_labels.py::test_a_correction_reaches_the_scores_the_shares_and_the_history \
	test_labels.py::test_retracted_trips_can_be_sent_again_at_once \
	test_recovery.py::test_the_log_is_trimmed_up_to_a_snapshot_and_still_gives_a_warm_start \
	test_recovery.py::test_a_full_redis_and_a_slow_learner_say_when_to_retry \
	test_data_folder.py)

.PHONY: install demo docs test test-slow test-servers test-image programs bench lint format pins

demo: $(VENV)/.installed
	$(BIN)/modeshift demo

install: $(VENV)/.installed

# The manual as a site, in site/. A broken link or a page that the menu lacks is an error.
docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 -m "not slow"

# Faults, clusters and a browser. docs/architecture.md lists the system packages that these need.
test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 -m slow

# The store's main tests on each server. For others: make test-servers SERVERS=/path/to/redis-server
test-servers: $(VENV)/.installed-dev $(filter .programs/%,$(SERVERS))
	@set -e; for server in $(SERVERS); do \
		echo "$$server"; [ $$server = valkeylite ] || $$server --version; \
		MODESHIFT_EMBEDDED_SERVER=$$server $(BIN)/pytest -q $(STORE_TESTS); \
	done

# The Dockerfile's steps with no Docker engine. Needs root, to become the image's user.
test-image: $(VENV)/.installed-dev
	PYTHONPATH=tests $(BIN)/python -m support.image_steps $(PYTHON)

# conda-forge's current builds, each apart since the two servers conflict. Needs micromamba.
programs: $(REDIS) $(VALKEY) .programs/docker-compose/bin/docker-compose

.programs/%:
	micromamba create --quiet --yes --override-channels --channel conda-forge \
		--prefix "$(CURDIR)/.programs/$(notdir $@)" $(notdir $@)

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
	@echo "$(NOTICE)"
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "$(NOTICE)"
	$(INSTALL) --editable '.[dev,docs,stats,dask]'
	@touch $@ $(VENV)/.installed
