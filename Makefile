PYTHON ?= python3
BIN := .venv/bin

OLDEST_PYTHON ?= 3.11
NEWEST_PYTHON ?= 3.14

.PHONY: demo demo-video test test-all test-ends test-oldest test-newest lint bench

demo: .venv/has-ccemu
	$(BIN)/ccemu run scenarios/example-1.toml --explain
	@echo
	$(BIN)/ccemu run scenarios/example-2.toml

demo-video: .venv/has-ccemu
	$(BIN)/python -m benchmarks.video_demo

test: .venv/has-tools
	$(BIN)/pytest -n 3 --dist worksteal -m 'not slow' $(ARGS)

test-all: .venv/has-tools
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

test-ends: test-oldest test-newest

# uv finds or fetches each Python, and can install the lowest versions that pyproject.toml allows.
test-oldest: PICK = --python $(OLDEST_PYTHON)
test-oldest: RESOLUTION = lowest-direct
test-newest: PICK = --python $(NEWEST_PYTHON)
test-newest: RESOLUTION = highest
test-oldest test-newest: $(BIN)/uv
	$(BIN)/uv venv --quiet --seed --clear $(PICK) build/$@
	$(BIN)/uv pip install --quiet --python build/$@ --resolution $(RESOLUTION) --editable '.[test]'
	build/$@/bin/pytest -n 3 --dist worksteal $(ARGS)

lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-ccemu
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/pip install --quiet 'uv>=0.8'

.venv/has-ccemu: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/has-tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test,lint]'
	@touch $@
