PYTHON ?= python3
BIN := .venv/bin

.PHONY: install test test-slow test-all lint demo bench lock clean

install: .venv/installed

.venv/installed: pyproject.toml requirements.lock requirements-dev.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hourahead needs Python 3.11 or newer: try make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	@echo "Installing the dependencies takes a minute or two."
	$(BIN)/python -m pip install --quiet -r requirements-dev.lock
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal $(PYTEST_ARGS)

test: install
	$(PYTEST) -m "not slow"

test-slow: install
	$(PYTEST) -m slow

# Each test runs once, so `make test test-all` repeats none.
test-all: test test-slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

demo: install
	$(BIN)/hourahead demo

# See docs/performance.md.
bench: install
	$(BIN)/python benchmarks/stage1.py $(BENCH_ARGS)

# Needs uv. Versions that are pinned already stay, unless LOCK_ARGS=--upgrade.
LOCK := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header --no-annotate $(LOCK_ARGS)
lock:
	$(LOCK) --output-file requirements.lock
	$(LOCK) --extra dev --extra ac --extra formats --constraint requirements.lock --output-file requirements-dev.lock

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache .hypothesis .import_linter_cache dist
