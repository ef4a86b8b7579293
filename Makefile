PYTHON ?= python3
BIN := .venv/bin
LOWEST := $(BIN)/uv pip install --quiet --python .venv/lowest

.PHONY: demo test test-lowest lint format clean

demo: .venv/.product
	$(BIN)/aemonitor demo $(ARGS)

test: lint
	$(BIN)/pytest -n auto $(ARGS)

test-lowest: .venv/.tools
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python .venv/lowest
	$(LOWEST) --editable '.[dev]'
	$(LOWEST) --upgrade --resolution lowest-direct --editable '.[postgres,kafka,apprise]'
	.venv/lowest/bin/pytest -n auto $(ARGS)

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
