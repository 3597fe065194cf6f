# The first of these that is Python 3.11 or newer. `make run PYTHON=...` names another.
CANDIDATES := python3.11 python3.12 python3.13 python3
PYTHON ?= $(shell for name in $(CANDIDATES); do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
VENV := .venv
# A named Python that differs from .venv's gets an environment beside it, such as .venv-3.12.
version = $(shell $(1) -c 'import sys; print("%d.%d" % sys.version_info[:2])')
ifeq ($(origin PYTHON) $(wildcard .venv),command line .venv)
ifneq ($(call version,$(PYTHON)),$(call version,.venv/bin/python))
VENV := .venv-$(call version,$(PYTHON))
endif
endif
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)
PIP := $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run check test lint docs venv install install-dev

run: install
	$(VENV)/bin/pdl run

check: lint
	$(VENV)/bin/pytest -q -n 2 --dist worksteal -m "not slow and not wall_clock"

# A third worker keeps two cores busy while tests wait for servers and timeouts.
# Tests that are paced by the wall clock run last, with the machine to themselves.
test: install-dev
	$(VENV)/bin/pytest -q -n 3 --dist worksteal -m "not wall_clock"
	$(VENV)/bin/pytest -q -m wall_clock $$(grep -rl --include='test_*.py' wall_clock tests)

lint: install-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

docs: install-dev
	$(VENV)/bin/mkdocs build --strict

venv: $(VENV)/bin/python
install: $(VENV)/installed
install-dev: $(VENV)/installed-dev

$(VENV)/bin/python:
	$(if $(PYTHON),,$(error pdl needs Python 3.11 or newer. Install one, or name it: make run PYTHON=/path/to/python))
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); exit 1; }

$(VENV)/installed: pyproject.toml constraints.txt | $(VENV)/bin/python
	$(PIP) -e .
	@touch $@

$(VENV)/installed-dev: pyproject.toml constraints.txt | $(VENV)/bin/python
	$(PIP) -e ".[dev,bench,server,gym,ros-test]"
	@touch $@ $(VENV)/installed
