ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS := Scripts
else
PYTHON ?= python3
SCRIPTS := bin
endif
VENV ?= .venv
BIN := $(VENV)/$(SCRIPTS)

.PHONY: demo test test-lowest

demo: $(VENV)/.installed
	$(BIN)/psmsift rescore sample_data/run.sqt --spectra sample_data/run.mgf.gz -o demo-output --overwrite

test: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright --pythonpath $(BIN)/python
	$(BIN)/pytest -n auto

test-lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(VENV)-lowest/$(SCRIPTS)/python -m pip install --quiet --editable ".[dev]" \
		$$(sed -n 's/^ *"\(.*\)>=\([0-9.]*\).*",$$/\1==\2/p' pyproject.toml)
	$(VENV)-lowest/$(SCRIPTS)/pytest -n auto

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed
