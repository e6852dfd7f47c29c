PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The environment of test-floors.
FLOORS ?= build/floors
# The environment of test-napari, and what gives it a display. With a screen of your own, pass XVFB=.
NAPARI ?= build/napari
XVFB ?= xvfb-run --auto-servernum --server-args='-screen 0 1600x1000x24'
# The last release, 0.3.0.
RELEASE ?= b3100ce
# For the asv targets: the two commits, a pattern for the benchmarks' names, and further options.
BASE ?= HEAD~1
REV ?= HEAD
BENCH ?= .
ASV_OPTIONS ?=
# For score: the seed of the scenes, the checkout to score, and further options.
SEED ?= 0
PACKAGE ?= .
SCORE_OPTIONS ?=

LOWEST = $(FLOORS)/bin/uv pip install --python $(FLOORS)/bin/python --resolution lowest-direct --upgrade -r pyproject.toml
FLOOR_TESTS = FASTDEBLUR_CACHE_DIR=$(abspath $(FLOORS))/cache $(FLOORS)/bin/python -m pytest tests/test_floors.py

.PHONY: demo test test-bounds test-floors test-napari lint docs bench bench-release score paper asv-check asv-run asv-continuous asv-publish

demo: $(VENV)/.cli
	$(BIN)/fastdeblur demo

paper: $(VENV)/.cli
	$(BIN)/fastdeblur paper

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist worksteal

test-bounds: $(VENV)/.dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n auto tests/transforms tests/kernels tests/solvers/direct tests/blurs \
		tests/api/test_properties.py tests/api/test_forward.py tests/test_restoration.py

# The lowest versions that pyproject.toml allows. The library is tested before any extra is installed.
test-floors:
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python -m pip install --quiet uv pytest hypothesis
	$(LOWEST)
	$(FLOOR_TESTS) -k library
	$(LOWEST) --extra align --extra cli --extra dask --extra microscopy --extra sphere
	$(FLOOR_TESTS)

# The plugin in a real viewer. docs/napari.md lists the system packages that it needs.
test-napari: $(NAPARI)/.installed
	$(XVFB) $(NAPARI)/bin/python -m pytest tests/napari

$(NAPARI)/.installed: pyproject.toml
	$(PYTHON) -m venv $(NAPARI)
	$(NAPARI)/bin/python -m pip install --quiet --editable '.[napari]' PySide6-Essentials pytest pytest-qt hypothesis
	touch $@

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks.table

bench-release: $(VENV)/.dev
	$(BIN)/python -m benchmarks.against_release $(RELEASE)

score: $(VENV)/.dev
	$(BIN)/python -m benchmarks.score --seed $(SEED) --package $(PACKAGE) $(SCORE_OPTIONS)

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
