# Everything runs in $(VENV), which is made on first use. It needs Python 3.11+ and a C compiler.
PYTHON ?= $(shell for name in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
VENV ?= .venv
BIN := $(VENV)/bin
EXPERIMENTS := $(filter-out experiments/_%,$(wildcard experiments/*.py))
BENCHMARKS := $(filter-out experiments/benchmarks/_%,$(wildcard experiments/benchmarks/*.py))

.PHONY: demo test lint paper benchmarks

demo: $(VENV)/.base
	mkdir -p out
	$(BIN)/jaxcs scan --config six-node-plane -o out/plane.nc --plot out/plane.png
	$(BIN)/jaxcs search --config six-node-search --rounds 4 --count 5 -o out/chimera.nc --plot out/chimera.png

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Add QUICK=1 for small sizes.
paper: $(VENV)/.base
	set -e; for script in $(EXPERIMENTS); do echo "== $$script"; $(BIN)/python $$script $(if $(QUICK),--quick); done

benchmarks: $(VENV)/.bench
	set -e; for script in $(BENCHMARKS); do echo "== $$script"; $(BIN)/python $$script $(if $(QUICK),--quick); done

$(BIN)/python:
	@test -n "$(PYTHON)" || { echo "jaxcs needs Python 3.11 or newer: make PYTHON=/path/to/python"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	touch $@ $(VENV)/.base

$(VENV)/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[bench,distributed]'
	touch $@ $(VENV)/.base
