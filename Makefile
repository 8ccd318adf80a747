# Each target builds the environment that it needs on first use, from the locks in requirements/.

PYTHON ?= python3
UV ?= uv
MEASURED_DATA := $(or $(AGVBMS_DATA),../shared/data)

BIN := .venv/bin
PEERS_BIN := .venv-peers/bin
INSTALL := -m pip install --quiet --disable-pip-version-check
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile
LOCK := $(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
COMPILE := $(LOCK) pyproject.toml --all-extras --group test
# rich brings these for source code and Markdown, which we never print.
UNUSED_ON_A_VEHICLE := markdown-it-py mdurl pygments

GOLDEN := fixtures/check
CHECK_SIMULATED := $(BIN)/agvbms check $(GOLDEN)/simulated.toml
CHECK_MEASURED := $(BIN)/agvbms check $(GOLDEN)/measured.toml --log-folder "$(MEASURED_DATA)"
# Arguments: the logs' folder, the chemistry and the cells in series.
fit_simulated = $(BIN)/agvbms fit $1/simulated_$2_ocv.csv.gz $1/simulated_$2_drive.csv.gz \
	--chemistry $2 --cells-series $3 -o $(GOLDEN)/profiles/simulated_$2.json

.PHONY: help demo test test-slow lint check baselines accuracy tune ablation benchmark soak fixtures lock clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-10s %s\n", $$1, $$2 }' Makefile

demo: .venv/product-installed ## Fit and replay a simulated shift, and write its report
	$(BIN)/agvbms demo

test: .venv/tools-installed ## Run all but the slowest tests
	$(PYTEST) -m "not slow and not soak" $(PYTEST_ARGS)

test-slow: .venv/tools-installed ## Run the slowest: emulated boards, kills and measured logs
	$(PYTEST) -m "slow and not soak" --no-loadscope-reorder $(PYTEST_ARGS)

lint: .venv/tools-installed ## Check style and types
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

check: .venv/product-installed ## Compare the gauge with its golden baselines, in three runtimes
	$(CHECK_SIMULATED) $(CHECK_ARGS)
	$(CHECK_MEASURED) $(CHECK_ARGS)

baselines: .venv/product-installed ## Record the golden baselines again, after a deliberate change
	$(call fit_simulated,host_tools/agvbms_host/_analysis/demo/logs,nmc,7)
	$(call fit_simulated,fixtures/logs,lfp,8)
	$(call fit_simulated,fixtures/logs,lead-acid,12)
	$(CHECK_SIMULATED) --update --runtime numba; status=$$?; \
		$(CHECK_MEASURED) --update --runtime numba && exit $$status

accuracy: .venv-peers/tools-installed ## Score the estimators on measured and simulated logs
	$(PEERS_BIN)/python -m tests.accuracy.tables $(ACCURACY_ARGS)

tune: .venv-peers/tools-installed ## Search for better settings of the default estimator
	$(PEERS_BIN)/python -m tests.accuracy.search $(TUNE_ARGS)

ablation: .venv-peers/tools-installed ## Show what each of its mechanisms is worth
	$(PEERS_BIN)/python -m tests.accuracy.search --ablate

benchmark: .venv-peers/tools-installed ## Measure speed and memory beside the peers
	$(PEERS_BIN)/python -m tests.benchmarks.run $(BENCHMARK_ARGS)

soak: .venv-peers/tools-installed ## Run the long tests: simulated months, kill loops and power cuts
	$(PEERS_BIN)/python -m pytest -m soak $(PYTEST_ARGS)

fixtures: .venv-peers/tools-installed ## Make the simulated logs and built-in profiles again
	$(PEERS_BIN)/python -m fixtures.generate
	$(PEERS_BIN)/python -m fixtures.builtin_profiles "$(MEASURED_DATA)"
	$(PEERS_BIN)/python -m fixtures.hybrid_cell
	$(PEERS_BIN)/python -m fixtures.warehouse_pack

lock: ## Bring the locks in line with pyproject.toml; needs uv. LOCK_ARGS=--upgrade moves them on
	$(COMPILE) --group lint $(LOCK_ARGS) --output-file requirements/development.txt
	$(COMPILE) --group peers $(LOCK_ARGS) --constraints requirements/development.txt \
		--output-file requirements/peers.txt
	$(LOCK) --group vehicle $(LOCK_ARGS) --constraints requirements/development.txt \
		$(addprefix --no-emit-package ,$(UNUSED_ON_A_VEHICLE)) \
		--output-file requirements/vehicle.txt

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
