# Everything runs in $(VENV), which is made on first use. It needs Python 3.11+ and a C compiler.
PYTHON ?= $(shell for name in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
VENV ?= .venv
BIN := $(VENV)/bin
EXPERIMENTS := $(filter-out experiments/_%,$(wildcard experiments/*.py))
BENCHMARKS := $(filter-out experiments/benchmarks/_%,$(wildcard experiments/benchmarks/*.py))

.PHONY: demo test test-slow lint paper benchmarks gpu-check docs

demo: $(VENV)/.base
	mkdir -p out
	$(BIN)/jaxcs scan --config six-node-plane -o out/plane.nc --plot out/plane.png
	$(BIN)/jaxcs search --config six-node-search --rounds 4 --count 5 -o out/chimera.nc --plot out/chimera.png

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Add QUICK=1 for small sizes.
paper: $(VENV)/.base
	set -e; for script in $(EXPERIMENTS); do echo "== $$script"; $(BIN)/python $$script $(if $(QUICK),--quick); done

benchmarks: $(VENV)/.bench
	set -e; for script in $(BENCHMARKS); do echo "== $$script"; $(BIN)/python $$script $(if $(QUICK),--quick); done

# Writes out/gpu.json. NVIDIA's compiler takes about 1 GB, so it gets an environment of its own.
gpu-check:
	$(MAKE) VENV=.venv-gpu .venv-gpu/.gpu
	.venv-gpu/bin/python experiments/gpu/check.py

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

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

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[docs]'
	touch $@ $(VENV)/.base

$(VENV)/.gpu: $(VENV)/.base
	version=$$($(BIN)/python -c 'import jaxlib; print(jaxlib.__version__)'); \
	$(BIN)/python -m pip install --quiet jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version nvidia-cuda-nvcc-cu12
	touch $@
