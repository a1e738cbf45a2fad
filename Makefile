PYTHON ?= python3
BIN := .venv/bin

# Many tests start a Python of their own, which is far quicker when it may keep its bytecode.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

.PHONY: run test-fast test test-all lint bench install

run: install
	@$(BIN)/bpnet run femto-onoff

test-fast: .venv/.dev
	$(PYTEST) -m 'not (ray or browser or slow or root or story)'

test: .venv/.dev
	$(PYTEST) -m 'not (root or story)'

test-all: test
	$(PYTEST) -m 'root or story'

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m tests.benchmarks

install: .venv/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "bpnet needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@$(BIN)/python -m compileall -q bpnet
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@$(BIN)/python -m compileall -q bpnet
	@touch $@ .venv/.installed
