# Each target installs what it needs into a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint test-oldest

demo: $(VENV)/.package
	$(BIN)/python docs/run_readme.py

test: $(VENV)/.test
	$(BIN)/python -m pytest

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The oldest supported series of statsmodels and pandas.
test-oldest:
	$(MAKE) test VENV=.venv-oldest PINS="'statsmodels==0.14.*' 'pandas==2.*'"

$(VENV)/.package: setup.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable . $(PINS)
	touch $@

$(VENV)/.%: $(VENV)/.package
	$(BIN)/python -m pip install --quiet --editable '.[$*]' $(PINS)
	touch $@
