# Each target installs what it needs into a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: demo test test-browser lint test-oldest docs notebooks bench r-peers

demo: $(VENV)/.report
	$(BIN)/python docs/examples.py
	@echo "Open report.html in a browser."

# The two workers have the cores, and BLAS's own threads would only wait for them.
test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadgroup

test-browser: $(VENV)/.test $(VENV)/.browser
	command -v chromium >/dev/null || \
	{ $(SUDO) apt-get update && $(SUDO) apt-get install -y chromium; }
	$(BIN)/python -m pytest -m browser tests/io

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs docs/_build

# With FLAGS=--inplace, the notebooks keep their new outputs.
notebooks: $(VENV)/.notebooks
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter-execute $(FLAGS) notebooks/*.ipynb

bench: $(VENV)/.bench r-peers
	$(BIN)/python -m benchmarks.speed.peers $(ROWS)

r-peers:
	Rscript -e 'library(mgcv); library(lme4); library(geepack)' >/dev/null 2>&1 || \
	{ $(SUDO) apt-get update && \
	  $(SUDO) apt-get install -y r-cran-mgcv r-cran-lme4 r-cran-geepack \
	    libopenblas0-pthread; }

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
