PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# Notebooks must run on this environment's kernel, not on another one named python3.
export JUPYTER_PREFER_ENV_PATH := 1
# A failed check on a chapter's text is an error here. A reader gets a note.
export CDID_STRICT := 1

# Tests of the command, or that need a browser, an installation, a cluster or an earlier release.
# The slowest come first, so that neither test process waits long for the other at the end.
SYSTEM_TESTS := tests/notebooks/test_other_parameters.py tests/browser tests/lab tests/release \
  tests/cli tests/install tests/sweep/test_cluster.py
QUICK_TESTS := $(SYSTEM_TESTS:%=--ignore=%)
PYTEST := -m pytest -n 2

.PHONY: book preview test test-system lint lint-js kernels bench sweeps refresh pins

# Execute every chapter and build the site into _build/html.
book: $(READY)
	$(BIN)/jupyter-book build . --all --warningiserror --keep-going

# The same site from the chapters' stored outputs, without executing them.
preview:
	CDID_STORED_OUTPUTS=1 $(MAKE) --no-print-directory book

# Lint, types, the unit tests, and every chapter against its stored outputs.
test: $(READY)
	$(MAKE) --no-print-directory -j 2 kernels lint lint-js
	$(BIN)/python $(PYTEST) $(QUICK_TESTS)

test-system: kernels
	$(BIN)/python $(PYTEST) $(SYSTEM_TESTS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lint-js: node_modules/.ready
	npm run --silent lint

# Fill Numba's cache once. Otherwise both test processes compile the same kernels.
kernels: $(READY)
	$(BIN)/python -c "import cdid; cdid.ber_sweep(cdid.OTFS(), cdid.Rayleigh(), \
	  ['type1', 'type2', 'type2-damped', 'type2-cg'], 10, max_frames=2, workers=1, progress=False)"

bench: $(READY)
	$(BIN)/python tests/benchmark/benchmark.py
	$(BIN)/python tests/benchmark/reruns.py

# After an edit, store a chapter's outputs and the copy of its parameters, if its checks pass.
# As in: make refresh CHAPTERS="ber pilots"
refresh: $(READY)
	$(BIN)/python book/refresh.py $(if $(filter file,$(origin CHAPTERS)),,$(CHAPTERS))

# Recompute book/results at full depth, as in: make sweeps CHAPTERS="ber pilots" WORKERS=8
CHAPTERS ?= $(basename $(notdir $(wildcard book/sweeps/*.yml)))
RUNS ?= _build/sweeps
RESULTS ?= book/results
# --set NAME=VALUE, if there is a value and the chapter has that parameter.
setting = $(if $(2),$(if $(shell grep '^  $(1) =' book/parameters/$*.yml),--set '$(1)=$(2)'))

sweeps: $(CHAPTERS:%=$(RUNS)/%.stored)

CODE := $(shell find cdid $(wildcard book/statements book/paper_common) -name '*.py' -o -name '*.csv')

$(RUNS)/%.stored: book/sweeps/%.yml book/parameters/%.yml book/%.ipynb $(CODE) | $(READY)
	$(BIN)/cdid run $* -f $< -o $(RUNS) \
	  $(call setting,workers,$(WORKERS)) $(call setting,scheduler,$(SCHEDULER))
	for sample in $(RUNS)/$*[.-]*sample.csv; do \
	  cp "$$sample" "$${sample%.sample.csv}.csv" $(RUNS)/$*.record.json $(RESULTS) || exit; \
	done
	touch $@

# Pin the latest releases that fit together. Jupyter Book 1, the last version with Sphinx
# extensions and autodoc, holds Sphinx at 7.4 with its themes and Markdown parsers. Numba holds
# NumPy below 2.6. Dask's latest release excludes the latest cloudpickle, which the workers use.
pins: $(READY)
	$(BIN)/uv pip compile --quiet --universal --no-header --no-annotate --all-extras --upgrade \
	  pyproject.toml -o requirements.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 15))' 2>/dev/null || { \
	  echo "cdid needs Python 3.15 or newer, but '$(PYTHON) --version' gives: $$($(PYTHON) --version 2>&1)"; \
	  echo "Name a newer one, as in: make $(MAKECMDGOALS) PYTHON=python3.15"; exit 1; } >&2
	$(PYTHON) -m venv .venv

$(READY): requirements.txt pyproject.toml | $(BIN)/pip
	$(INSTALL) -r requirements.txt -e .
	touch $@

node_modules/.ready: package.json package-lock.json
	@command -v npm >/dev/null || { echo "The JavaScript lint needs Node 26 or newer." >&2; exit 1; }
	npm ci --ignore-scripts --no-audit --no-fund --no-update-notifier
	touch $@
