PYTHON ?= python3
DATA ?= $(SIGWATCH_TEST_DATA)
BIN := .venv/bin

.PHONY: run test lint bench

run: .venv/has-sigwatch
	$(BIN)/sigwatch demo

test: .venv/has-test
	$(BIN)/pytest --numprocesses 3 --dist loadfile

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/has-bench
	@test -d "$(DATA)/esc10" || { echo 'make bench needs the real recordings: make bench DATA=FOLDER'; exit 2; }
	$(BIN)/python benchmarks/labelling.py $(DATA)
	$(BIN)/python benchmarks/daemon.py
	$(BIN)/python benchmarks/coding.py $(DATA)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-sigwatch: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
