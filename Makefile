# Every target sets up what it needs. For a cluster: make paper ARGS="--profile slurm"
ARGS ?= --cores all
# Tested versions. `make install PINS=` takes the newest that pyproject.toml allows.
PINS ?= --constraint requirements.txt
PYTHON ?= $(shell for p in python3 python3.11 python3.12 python3.13 python3.14; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)

BIN := .venv/bin
SNAKEMAKE := $(BIN)/snakemake

.PHONY: install demo test lint bench paper validate
.NOTPARALLEL:

install: .venv/installed

.venv/installed: pyproject.toml requirements.txt
	test -x $(BIN)/pip || $(or $(PYTHON),$(error gwodds needs Python 3.11 or later)) -m venv .venv
	$(BIN)/python -m pip install --disable-pip-version-check $(PINS) --editable '.[dev]'
	touch $@

demo: install
	$(SNAKEMAKE) $(ARGS)

# The kernels compile beside the linters. Otherwise every test process would compile them.
test: install
	$(BIN)/python tests/compile_kernels.py & $(MAKE) lint; status=$$?; wait $$! && exit $$status
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: install
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(SNAKEMAKE) --lint
	$(SNAKEMAKE) --profile slurm --dry-run --quiet rules

bench: .venv/bench-installed
	$(BIN)/python benchmarks/evidences.py

.venv/bench-installed: .venv/installed
	$(BIN)/python -m pip install --disable-pip-version-check $(PINS) --editable '.[bench]'
	touch $@

paper: install
	$(SNAKEMAKE) --configfile config/paper.yaml $(ARGS)
	$(SNAKEMAKE) paper --snakefile workflow/validation.smk $(ARGS)

validate: install
	for config in config/validation/*.yaml; do $(SNAKEMAKE) --configfile $$config $(ARGS) || exit; done
	$(SNAKEMAKE) validate --snakefile workflow/validation.smk $(ARGS)
