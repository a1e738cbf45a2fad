PYTHON ?= python3
BIN := .venv/bin
# The version of Ray that is tested most.
RAY ?= 2.61.*
OLDEST_RAY := 2.47.1

# Many tests start a Python of their own, which is far quicker when it may keep its bytecode.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

.PHONY: run test-fast test test-all lint bench install

run: install
	@$(BIN)/bpnet run femto-onoff

test-fast: .venv/.dev
	$(PYTEST) -m 'not (ray or browser or slow or root or story)'

test: .venv/.dev
	$(PYTEST) -m 'not (root or story)'

test-all: test .venv/oldest-ray/.installed
	$(PYTEST) -m 'root or story'

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	DENO_NO_UPDATE_CHECK=1 $(BIN)/deno lint --rules-include=no-undef,eqeqeq,no-eval bpnet/report/templates

bench: install
	$(BIN)/python -m tests.benchmarks

install: .venv/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "bpnet needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable . 'ray==$(RAY)'
	@$(BIN)/python -m compileall -q bpnet
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]' 'ray==$(RAY)'
	@$(BIN)/python -m compileall -q bpnet
	@touch $@ .venv/.installed

# The workers of a cluster that was not built for bpnet. They need the command's own version of numpy.
.venv/oldest-ray/.installed: .venv/.dev
	$(BIN)/python -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check ray==$(OLDEST_RAY) msgpack cloudpickle \
		numpy==$$($(BIN)/python -c 'import numpy; print(numpy.__version__)')
	@touch $@
