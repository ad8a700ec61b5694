PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all lint

demo: .venv/installed
	mkdir -p demo
	$(BIN)/maximin-jax design --var x1=0:1 --var x2=0:1 --where "x1 > x2" -n 100 \
		-o demo/design.csv --plot demo/design.png
	$(BIN)/maximin-jax run --var speed=15:45 --var angle=15:75 --response range --budget 40 \
		--command "$(BIN)/python examples/cannon.py {speed} {angle}" --workers 2 \
		--campaign demo/cannon.db --report demo/report.html

test: .venv/installed-for-tests
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-all: .venv/installed-for-tests
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-for-tests
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-for-tests: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[test]"
	touch $@ .venv/installed
