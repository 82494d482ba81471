# Every target sets up what it needs. For a cluster: make paper ARGS="--profile slurm"
ARGS ?= --cores all
# Tested versions. `make install PINS=` takes the newest that pyproject.toml allows.
PINS ?= --constraint requirements.txt
PYTHON ?= $(shell for p in python3 python3.11 python3.12 python3.13 python3.14; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)

BIN := .venv/bin
SNAKEMAKE := $(BIN)/snakemake
PYTEST := -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
NEW_VENV = $(or $(PYTHON),$(error gwodds needs Python 3.11 or later)) -m venv
INSTALL := -m pip install --disable-pip-version-check
# Which tests to run, as an expression of pytest's markers. By default, all.
MARKS ?=

.PHONY: install demo check test test-field lint docs bench paper paper-precessing validate challenge real-events
.NOTPARALLEL:

install: .venv/installed

.venv/installed: pyproject.toml requirements.txt
	test -x $(BIN)/pip || $(NEW_VENV) .venv
	$(BIN)/python $(INSTALL) $(PINS) --editable '.[dev]'
	touch $@

demo: install
	@$(BIN)/gwodds run config/config.yaml -- $(ARGS)

check:
	$(MAKE) test MARKS="not slow"

# The kernels compile beside the linters. Otherwise every test process would compile them.
test: install
	$(BIN)/python tests/compile_kernels.py & $(MAKE) lint; status=$$?; wait $$! && exit $$status
	$(BIN)/python $(PYTEST) -m "$(MARKS)"

# The quick tests beside PyCBC, bilby_pipe, PESummary and HTCondor, with our oldest dependencies.
test-field: .venv-field/installed
	.venv-field/bin/python tests/compile_kernels.py
	.venv-field/bin/python $(PYTEST) -m "not slow"

.venv-field/installed: pyproject.toml requirements-field.txt
	test -x .venv-field/bin/pip || $(NEW_VENV) .venv-field
	.venv-field/bin/python $(INSTALL) --constraint requirements-field.txt \
		--editable '.[test,field,htcondor]'
	touch $@

docs: install
	$(BIN)/mkdocs build --strict

lint: docs
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(SNAKEMAKE) --lint
	$(SNAKEMAKE) --profile slurm --dry-run --quiet rules

bench: .venv/bench-installed .venv-field/installed
	$(BIN)/python benchmarks/evidences.py
	$(BIN)/python benchmarks/candidates.py
	$(BIN)/python benchmarks/candidates.py --light
	$(BIN)/python benchmarks/candidates.py --precessing
	$(BIN)/python benchmarks/scan.py
	$(BIN)/python benchmarks/scan.py --bad-day
	$(BIN)/python benchmarks/first_answer.py --compile
	$(BIN)/python benchmarks/inspirals.py
	$(BIN)/python benchmarks/jobs.py
	$(BIN)/python benchmarks/precessing.py cost

.venv/bench-installed: .venv/installed
	$(BIN)/python $(INSTALL) $(PINS) --editable '.[bench]'
	touch $@

paper: install
	$(SNAKEMAKE) --configfile config/paper.yaml $(ARGS)
	$(SNAKEMAKE) paper --snakefile workflow/validation.smk $(ARGS)

paper-precessing: install
	$(SNAKEMAKE) --configfile config/paper-precessing.yaml $(ARGS)
	$(SNAKEMAKE) precessing --snakefile workflow/validation.smk $(ARGS)

validate: install
	for config in config/validation/*.yaml; do $(SNAKEMAKE) --configfile $$config $(ARGS) || exit; done
	$(SNAKEMAKE) validate --snakefile workflow/validation.smk $(ARGS)
	$(BIN)/python -m validation.whole_prior

challenge: install
	$(BIN)/python -m validation.challenge $(STUDIES) -- $(ARGS)

real-events: install
	$(BIN)/python -m validation.real_events $(ARGS)
