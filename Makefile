PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
# All cores that a container's or a scheduler's limits leave us.
CORES ?= $$($(BIN)/python -c 'from chanceopt.machine import usable_cores; print(usable_cores())')
# `make VERBOSE=1` shows all of Snakemake's output, and `make CONFIG=FILE` adds a config file.
SNAKEMAKE := PATH="$(CURDIR)/$(BIN):$$PATH" CHANCEOPT_BRIEF=$(if $(VERBOSE),,1) \
	snakemake --cores $(CORES) $(if $(CONFIG),--config 'configfile=$(CONFIG)') --scheduler greedy
PROCESSES ?= 2
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses $(PROCESSES) --dist worksteal
OLDEST_SNAKEMAKE := 9.17.0
TARGETS := all quick example1 example2 example3 example4 example5 brackets cases \
	benchmark benchmark_solve beyond capacity snapshot

unexport PYTHONDONTWRITEBYTECODE

.PHONY: $(TARGETS) retry install kernels test lint test-cluster test-oldest soundness mutations

$(TARGETS): install
	@$(SNAKEMAKE) $@

retry: install
	@$(SNAKEMAKE) all --forcerun $$(cat results/failures/*.txt)

install: .venv/installed

.venv/installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --no-deps --requirement requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' .venv/lib pipeline || true  # on all cores, unlike pip
	touch $@

kernels: install
	$(BIN)/python -c 'from chanceopt.certify.compiling import compile_kernels; compile_kernels()'

# The kernels are compiled first, or each of the tests' processes would do so.
test: kernels
	$(PYTEST)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-cluster: install
	@tests/cluster/slurm.sh --check
	$(BIN)/python -m pytest -m cluster

# The workflow's tests with the oldest Snakemake that pyproject.toml allows. ONLY picks some.
test-oldest: .venv/snakemake-$(OLDEST_SNAKEMAKE)
	PYTHONPATH="$(CURDIR)/$<" $(PYTEST) tests/workflow $(if $(ONLY),-k '$(ONLY)')

# It borrows the other dependencies. Newer releases do without appdirs.
.venv/snakemake-%: .venv/installed
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target $@ snakemake==$* appdirs
	touch $@

soundness: install
	OMP_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/python -m certify.soundness

mutations: install
	$(BIN)/python tests/certify/mutations.py
