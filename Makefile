PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# For the asv targets: the two commits, a pattern for the benchmarks' names, and further options.
BASE ?= HEAD~1
REV ?= HEAD
BENCH ?= .
ASV_OPTIONS ?=

.PHONY: demo test test-bounds lint docs bench paper asv-check asv-run asv-continuous asv-publish

demo: $(VENV)/.cli
	$(BIN)/fastdeblur demo

paper: $(VENV)/.cli
	$(BIN)/fastdeblur paper

test: $(VENV)/.dev
	$(BIN)/pytest -n auto

test-bounds: $(VENV)/.dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n auto tests/test_transforms.py tests/test_direct.py tests/test_grid.py \
		tests/test_properties.py tests/test_restoration.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks.table

asv-check: $(VENV)/.dev
	$(BIN)/asv check --python=same

asv-run: $(VENV)/.dev
	$(BIN)/asv machine --yes
	$(BIN)/asv run --bench '$(BENCH)' $(ASV_OPTIONS) '$(REV)^!'

asv-continuous: $(VENV)/.dev
	$(BIN)/asv machine --yes
	$(BIN)/asv continuous --factor 1.3 --bench '$(BENCH)' $(ASV_OPTIONS) $(BASE) $(REV)

asv-publish: $(VENV)/.dev
	$(BIN)/asv publish

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.cli $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
