PYTHON ?= python3
NEWER ?= python3.13
BIN := .venv/bin
NUMERICAL := tests/gp/test_formulas.py tests/annealing/test_kernel.py
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt

.PHONY: demo test test-all test-newest lint docs constraints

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

test-newest: build/newest/installed
	build/newest/bin/python -c "import jax; print('JAX', jax.__version__)"
	build/newest/bin/pytest -m "not slow" $(NUMERICAL)

# The tutorials run on the Python of .venv, and share their compiled code.
docs: .venv/installed-for-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" JAX_COMPILATION_CACHE_DIR="$(CURDIR)/build/compiled" \
		JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.2 \
		sphinx-build --fail-on-warning --fresh-env --quiet --conf-dir docs \
		--doctree-dir build/doctrees $(SPHINXOPTS) . build/site

lint: .venv/installed-for-tests
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

# Pins the newest versions that this Python can install. Run .ci/run before you commit them.
constraints:
	$(PYTHON) -m venv --clear build/constraints
	build/constraints/bin/pip install --quiet --editable ".[test]"
	build/constraints/bin/pip list --format=freeze \
		--exclude maximin-jax --exclude pip --exclude setuptools > constraints.txt

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

.venv/installed-for-tests: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable ".[test]"
	touch $@ .venv/installed .venv/installed-for-docs

.venv/installed-for-docs: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable ".[docs]"
	touch $@ .venv/installed

build/newest/installed: pyproject.toml
	$(NEWER) -m venv build/newest
	build/newest/bin/pip install --quiet --upgrade jax jaxlib hypothesis pytest --editable .
	touch $@
