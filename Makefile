# Everything is installed into $(VENV) and $(PEERS); nothing else on the machine changes.
PYTHON ?= python3
VENV ?= .venv
PEERS ?= .peers
BIN := $(VENV)/bin
export NIPYPE_NO_ET := 1

.PHONY: demo test lint docs bench clean

demo: $(VENV)/.installed
	$(BIN)/tsqa-demo demo >/dev/null
	$(BIN)/tsqa-wf demo demo/derivatives/tsqa participant \
		--atlas demo/sourcedata/atlas/seg-lobes_dseg.nii.gz
	$(BIN)/tsqa-wf demo demo/derivatives/tsqa group >/dev/null
	@echo "Report: $(CURDIR)/demo/derivatives/tsqa/group_bold.html"

test: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(PYTEST_ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build -W --keep-going -q docs docs/_build/html

# RAPIDTIDE=1 adds that peer, which takes 5 to 12 minutes a run.
bench: $(VENV)/.installed $(PEERS)/.installed $(if $(RAPIDTIDE),$(PEERS)/.rapidtide)
	$(BIN)/python -m tests.benchmarks --peers $(PEERS) $(if $(RAPIDTIDE),--rapidtide) $(BENCH_ARGS)

clean:
	rm -rf $(VENV) $(PEERS) demo docs/_build build dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@

$(PEERS)/.installed: tests/benchmarks/requirements.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	touch $@

$(PEERS)/.rapidtide: tests/benchmarks/requirements-rapidtide.txt | $(PEERS)/.installed
	$(PEERS)/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	$(PEERS)/bin/python -m pip install --quiet --disable-pip-version-check --no-deps rapidtide==3.2.0
	touch $@
