PYTHON ?= python3
BIN := .venv/bin
LOWEST := $(BIN)/uv pip install --quiet --python .venv/lowest
PYTEST := pytest -n auto --dist worksteal $(ARGS)

# The tests start hundreds of processes, and each would spend a second compiling the source.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest lint format clean

demo: .venv/.product
	$(BIN)/aemonitor demo $(ARGS)

test: lint
	$(BIN)/$(PYTEST)

test-lowest: .venv/.tools
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python .venv/lowest
	$(LOWEST) --editable '.[dev]'
	$(LOWEST) --upgrade --resolution lowest-direct --editable '.[postgres,kafka,apprise]'
	.venv/lowest/bin/$(PYTEST)

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.tools
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

clean:
	rm -rf .venv build dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.product
