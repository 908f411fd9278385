ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS := Scripts
else
PYTHON ?= python3
SCRIPTS := bin
endif
VENV ?= .venv
BIN := $(VENV)/$(SCRIPTS)
# Other projects' programs, for the tests. Each stays apart, since their requirements conflict with ours.
OTHERS := $(foreach name,readers easypqp picked,$(VENV)/$(name)/.installed)
readers := "psm-utils>=1.5,<2" "triqler>=0.9,<1"
easypqp := "easypqp[pyprophet]>=0.1.60,<0.2"
picked := "picked_group_fdr>=0.9,<1"

.PHONY: demo docs test lint test-quick test-long platforms oldest-pyopenms test-lowest

demo: $(VENV)/.installed
	$(BIN)/psmsift rescore sample_data/run.sqt --spectra sample_data/run.mgf.gz -o demo-output --overwrite

docs: $(VENV)/.installed-dev
	$(BIN)/python docs/generate.py
	$(BIN)/mkdocs build

test: $(VENV)/.installed-dev
	$(MAKE) --no-print-directory --jobs 2 lint test-quick

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright --pythonpath $(BIN)/python

test-quick: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --dist worksteal -m "not long"

# Long simulations, real files and other programs.
test-long: $(VENV)/.installed-dev $(OTHERS)
	$(BIN)/pytest -n auto --dist worksteal -m long

# Whether wheels alone can install psmsift on RHEL 8, on Macs with macOS 14, and on Windows.
platforms: $(VENV)/.installed-dev
	for system in x86_64-manylinux_2_28 x86_64-apple-darwin aarch64-apple-darwin x86_64-pc-windows-msvc; do \
		MACOSX_DEPLOYMENT_TARGET=14.0 $(BIN)/uv pip compile --quiet --system-certs --only-binary :all: \
			--python-version 3.11 --python-platform $$system pyproject.toml --output-file $(VENV)/$$system.txt \
			--upgrade >/dev/null || exit 1; \
	done

# The jobs that need pyopenms, with the oldest version that is allowed.
oldest-pyopenms: $(VENV)/.installed-dev
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target $(VENV)/oldest \
		$$(sed -n 's/^ *"\(pyopenms\)>=\([0-9.]*\),.*/\1==\2/p' pyproject.toml)
	PYTHONPATH=$(VENV)/oldest $(BIN)/pytest -q tests/test_pyopenms_versions.py

test-lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(VENV)-lowest/$(SCRIPTS)/python -m pip install --quiet --editable ".[dev]" \
		$$(sed -n 's/^ *"\(.*\)>=\([0-9.]*\).*",$$/\1==\2/p' pyproject.toml | grep -v pyopenms)
	$(VENV)-lowest/$(SCRIPTS)/pytest -n auto

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed

$(OTHERS): $(VENV)/%/.installed: | $(VENV)/.installed-dev
	$(BIN)/uv pip install --quiet --system-certs --python $(BIN)/python --target $(@D) $($*)
	touch $@
