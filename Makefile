PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= dev,mpich
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable

# Each of these files marks one set of packages as installed, so a target installs only what it
# needs: the product alone, the development tools, or the tools that build the manual.
USER_READY := $(VENV)/.user-ready
READY := $(VENV)/.ready
DOCS_READY := $(VENV)/.docs-ready

.PHONY: demo test test-cluster test-large lint docs figures benchmark

demo: $(USER_READY)
	$(BIN)/sweep-engine run jobs/quickstart.toml
	$(BIN)/sweep-engine plot results/quickstart.zarr

test: $(READY)
	$(BIN)/pytest -n 4 --dist worksteal -m 'not (large or slow or once or hosts or slurm)' $(ARGS)

test-cluster: $(READY)
	$(BIN)/pytest -n 3 --dist worksteal -m 'not large and (slow or once or hosts or slurm)' $(ARGS)

test-large: $(READY)
	$(BIN)/pytest -m large $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(DOCS_READY)
	$(BIN)/mkdocs build --strict

figures: $(USER_READY)
	$(BIN)/python jobs/paper_figures.py

benchmark: $(READY)
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(USER_READY): pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

$(READY): pyproject.toml | $(BIN)/python
	$(INSTALL) '.[$(EXTRAS)]'
	touch $@

$(DOCS_READY): pyproject.toml | $(BIN)/python
	$(INSTALL) '.[docs]'
	touch $@
