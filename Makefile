# Every target installs what it needs into .venv, at the versions in requirements.lock.

PYTHON ?= python3
VENV ?= .venv
PEERS ?= .venv-peers
# All that need nothing fetched.
BENCHMARKS ?= peers shapes stan multilevel multilevel.growth multilevel.large growth scaling bugs_preparation \
	modes calibration first_result small_job service load isolation turns chaos memory summary matrix reading
GENERATOR := .venv-generator
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock

.PHONY: help demo serve test tutorials fuzz lint bench lock

help:
	@echo "make demo    run the coal-mining example, and save its plots in demo-output/"
	@echo "make serve   keep the service running on http://127.0.0.1:8000 (ARGS='--port 9000')"
	@echo "make test    run the tests (ARGS='tests/linalg -x')"
	@echo "make tutorials  run the tutorials, and put their output and figures into docs/"
	@echo "make fuzz    feed mutated input to the parsers for ten minutes (ARGS='--seconds 60')"
	@echo "make lint    check style, types, the direction of imports and the page's scripts"
	@echo "make bench   run every benchmark, for over an hour (BENCHMARKS='peers shapes')"
	@echo "make lock    bring the lock files up to date with pyproject.toml (needs uv)"

demo: $(VENV)/.installed
	$(BIN)/chainyard run examples/coal.json --plots demo-output

serve: $(VENV)/.installed
	$(BIN)/chainyard serve $(ARGS)

test: $(VENV)/.installed-dev $(GENERATOR)/.installed
	$(BIN)/python -m pytest -rs --numprocesses 2 --dist loadfile $(ARGS)

tutorials: $(VENV)/.installed-dev
	$(BIN)/python -m tests.tutorials $(ARGS)

fuzz: $(VENV)/.installed-dev
	$(BIN)/python -m tests.fuzz $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/biome ci --error-on-warnings

bench: $(VENV)/.installed-dev $(PEERS)/.installed
	@for name in $(BENCHMARKS); do \
		case $$name in peers) run="benchmarks $(PEERS)/bin/python";; \
			shapes|stan|multilevel) run="benchmarks.$$name $(PEERS)/bin/python";; *) run=benchmarks.$$name;; esac; \
		printf '\n## %s\n\n' $$name; $(BIN)/python -m $$run $(ARGS) || failed="$$failed $$name"; \
	done; test -z "$$failed" || { echo "Failed:$$failed"; exit 1; }

$(PEERS)/.installed: benchmarks/peers/requirements.txt
	@echo "Installing stanli, PyMC and nutpie into $(PEERS). This takes a few minutes, once."
	$(PYTHON) -m venv $(PEERS)
	@$(PEERS)/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@

# The generator of clients pins older versions of httpx and Typer than we lock.
$(GENERATOR)/.installed: Makefile
	$(PYTHON) -m venv $(GENERATOR)
	@$(GENERATOR)/bin/python -m pip install --quiet --disable-pip-version-check openapi-python-client==0.29.1
	@touch $@

lock:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --no-annotate --quiet \
		--custom-compile-command "make lock" --output-file requirements.lock $(ARGS)
	uv pip compile pyproject.toml --extra cluster --extra formats --resolution lowest-direct --upgrade \
		--python-version 3.11 --no-annotate --quiet --custom-compile-command "make lock" --output-file .ci/floors.lock

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Chainyard needs Python 3.11 or later. Name one with: make PYTHON=python3.12 ..."; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml requirements.lock | $(BIN)/pip
	@echo "Installing Chainyard into $(VENV). This takes a minute or two, once."
	@$(INSTALL) --editable '.[formats]'
	@touch $@

$(VENV)/.installed-dev: pyproject.toml requirements.lock | $(BIN)/pip
	@echo "Installing Chainyard and its test tools into $(VENV). This takes a few minutes, once."
	@$(INSTALL) --editable '.[cluster,dev,formats]'
	@touch $@ $(VENV)/.installed
