PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
PYTEST := $(BIN)/pytest -n auto --dist worksteal -rs
OLDEST_TESTS := tests/lasso tests/methods tests/io tests/knockoffs tests/analysis tests/preprocessing tests/cli/test_analyze.py \
	tests/cli/test_run.py tests/study/test_figures.py tests/study/test_kinds.py
NEWEST_PYTHON := 3.14
NEWEST_TESTS := tests/cli tests/utils tests/lasso/test_products.py tests/test_options.py tests/test_private_parts.py \
	$(patsubst %,tests/study/test_%.py,api changed_project damage other_python provenance released staleness workers)

.PHONY: demo test test-slow bytecode extras validate oldest newest lint bench docs reference pictures

demo: $(READY)  ## a small study of every method, to its tables and figure
	$(BIN)/simstudy run

test: bytecode  ## the unit, equivariance, stored-replicate and quick FDR tests
	$(PYTEST) -m "not slow"

test-slow: bytecode  ## the rest: the manual's commands, the wheel, kills, launchers and long Monte Carlo runs
	$(PYTEST) -m slow

bytecode: $(READY)  # once, for the many processes that the tests start
	$(BIN)/python -m compileall -q simstudy

extras: $(READY)  ## every extra, and Dask, so that no test of them is skipped
	$(BIN)/pip install --quiet --editable '.[bgen,pgen,ray,sklearn,vcf,bench,docs]' distributed

validate: $(READY)  ## every FDR test, quick or slow, with ten times the replicates
	$(BIN)/pytest -n auto --thorough tests/validation

oldest: .venv-oldest/.ready  ## the quicker tests on Python 3.11, with the oldest version that we declare of each dependency
	NUMBA_CACHE_DIR=.venv-oldest/kernels .venv-oldest/bin/pytest -q -p no:cacheprovider $(OLDEST_TESTS)

newest: .venv-newest/.ready  ## the quicker tests on the newest Python that we support, from conda-forge
	.venv-newest/bin/python -m compileall -q simstudy
	.venv-newest/bin/pytest -q -p no:cacheprovider -m "not slow" $(NEWEST_TESTS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)  ## the manual as a searchable site, in site/; a broken link is an error
	$(BIN)/python -c 'import furo, myst_parser' 2>/dev/null || $(BIN)/pip install --quiet --editable '.[docs]'
	$(BIN)/python -m sphinx -q -W -E -c docs -d .sphinx_cache . site
	@echo "Open site/index.html"

reference: $(READY)  ## write the reference pages from the docstrings and the commands' help
	$(BIN)/python docs/make_reference.py

pictures: $(READY)  ## run the manual's examples, and store the pictures that they draw
	$(PYTEST) tests/test_docs.py -k test_the_examples_run --pictures

bench: $(READY)  ## every benchmark; docs/benchmarks.md lists the peers that they need
	benchmarks/install_peers.sh
	$(BIN)/python -m benchmarks

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[test,lint]'
	touch $@

.venv-oldest/.ready: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) .ci/oldest.py > .venv-oldest/constraints.txt
	.venv-oldest/bin/pip install --quiet --no-compile --constraint .venv-oldest/constraints.txt --editable '.[test]'
	touch $@

.venv-newest/.ready: pyproject.toml
	rm -rf .venv-newest
	.ci/conda .venv-newest python=$(NEWEST_PYTHON) pip
	.venv-newest/bin/python -m pip install --quiet --no-compile --editable '.[test]'
	touch $@
