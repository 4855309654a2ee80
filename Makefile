PYTHON ?= $(shell command -v python3.11 || command -v python3)
CORES ?= all
BIN := .venv/bin
SNAKEMAKE := PATH="$(CURDIR)/$(BIN):$$PATH" snakemake --cores $(CORES) --scheduler greedy
TARGETS := all quick example1 example2 example3 example4 example5 brackets benchmark beyond capacity snapshot

unexport PYTHONDONTWRITEBYTECODE

.PHONY: $(TARGETS) retry install test lint test-cluster soundness

$(TARGETS): install
	$(SNAKEMAKE) $@

retry: install
	$(SNAKEMAKE) all --forcerun $$(cat results/failures/*.txt)

install: .venv/installed

.venv/installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --no-deps --requirement requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' .venv/lib pipeline || true  # on all cores, unlike pip
	touch $@

test: install
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-cluster: install
	$(BIN)/python -m pytest -m cluster

soundness: install
	$(BIN)/python tests/certify/soundness.py --count 500
