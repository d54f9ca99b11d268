PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= dev,mpich
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: demo test test-cluster test-large lint figures benchmark

demo: $(READY)
	$(BIN)/sweep-engine run jobs/quickstart.toml -n 2
	$(BIN)/sweep-engine plot results/quickstart.zarr

test: $(READY)
	$(BIN)/pytest -n 3 --dist worksteal -m 'not (large or slow or hosts or slurm)' $(ARGS)

test-cluster: $(READY)
	$(BIN)/pytest -n 3 --dist worksteal -m 'not large and (slow or hosts or slurm)' $(ARGS)

test-large: $(READY)
	$(BIN)/pytest -m large $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

figures: $(READY)
	$(BIN)/python jobs/paper_figures.py

benchmark: $(READY)
	$(BIN)/python -m benchmarks $(ARGS)

$(READY): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[$(EXTRAS)]'
	touch $@
