PYTHON ?= python3.11
VENV := .venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)
PIP := $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run check test lint install install-dev

run: install
	$(VENV)/bin/pdl run

check: lint
	$(VENV)/bin/pytest -q -n 2 -m "not slow and not wall_clock"

# Tests that are paced by the wall clock run last, with the machine to themselves.
test: install-dev
	$(VENV)/bin/pytest -q -n 2 --dist worksteal -m "not wall_clock"
	$(VENV)/bin/pytest -q -m wall_clock

lint: install-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

install: $(VENV)/installed
install-dev: $(VENV)/installed-dev

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(VENV)/bin/python
	$(PIP) -e .
	@touch $@

$(VENV)/installed-dev: pyproject.toml constraints.txt | $(VENV)/bin/python
	$(PIP) -e ".[dev,bench,server]"
	@touch $@ $(VENV)/installed
