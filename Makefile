# Each target builds the environment that it needs on first use, from the locks in requirements/.

PYTHON ?= python3
UV ?= uv
MEASURED_DATA := $(or $(AGVBMS_DATA),../shared/data)

BIN := .venv/bin
PEERS_BIN := .venv-peers/bin
INSTALL := -m pip install --quiet --disable-pip-version-check
COMPILE := $(UV) pip compile pyproject.toml --quiet --universal --python-version 3.11 \
	--no-header --no-annotate --extra dask --group test

.PHONY: help demo test lint accuracy benchmark soak fixtures lock clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "  make %-10s %s\n", $$1, $$2 }' Makefile

demo: .venv/product-installed ## Fit and replay a simulated shift, and write its report
	$(BIN)/agvbms demo

test: .venv/tools-installed ## Run the tests
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(PYTEST_ARGS)

lint: .venv/tools-installed ## Check style and types
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

accuracy: .venv-peers/tools-installed ## Score the estimators on measured and simulated logs
	$(PEERS_BIN)/python -m tests.accuracy.tables $(ACCURACY_ARGS)

benchmark: .venv-peers/tools-installed ## Measure speed and memory beside the peers
	$(PEERS_BIN)/python -m tests.benchmarks.run $(BENCHMARK_ARGS)

soak: .venv-peers/tools-installed ## Run the long tests on simulated plants
	$(PEERS_BIN)/python -m pytest -m soak $(PYTEST_ARGS)

fixtures: .venv-peers/tools-installed ## Make the simulated logs and built-in profiles again
	$(PEERS_BIN)/python -m fixtures.generate
	$(PEERS_BIN)/python -m fixtures.builtin_profiles "$(MEASURED_DATA)"

lock: ## Bring the locks in line with pyproject.toml; needs uv. LOCK_ARGS=--upgrade moves them on
	$(COMPILE) --group lint $(LOCK_ARGS) --output-file requirements/development.txt
	$(COMPILE) --group peers $(LOCK_ARGS) --constraints requirements/development.txt \
		--output-file requirements/peers.txt

clean: ## Remove the environments and the demo's output
	rm -rf .venv .venv-peers agvbms-demo

.venv/created .venv-peers/created:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"agvbms needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@D)
	@touch $@

.venv/product-installed: .venv/created pyproject.toml requirements/development.txt
	@echo "Installing agvbms into .venv; the first time takes a minute or two."
	$(BIN)/python $(INSTALL) --constraint requirements/development.txt --editable .
	@touch $@

.venv/tools-installed: .venv/product-installed
	$(BIN)/python $(INSTALL) --requirement requirements/development.txt
	@touch $@

.venv-peers/tools-installed: .venv-peers/created pyproject.toml requirements/peers.txt
	$(PEERS_BIN)/python $(INSTALL) --requirement requirements/peers.txt --editable .
	@touch $@
