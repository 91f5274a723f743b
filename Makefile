PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test validate lint bench

demo: $(READY)  ## a small study of every method, to its tables and figure
	$(BIN)/simstudy run

test: $(READY)  ## the tests, with the quick tier of FDR validation
	$(BIN)/pytest -n auto -rs

validate: $(READY)  ## the thorough tier of FDR validation
	$(BIN)/pytest -n auto --thorough tests/validation

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)  ## every benchmark; docs/benchmarks.md lists the peers that they need
	benchmarks/install_peers.sh
	$(BIN)/python -m benchmarks

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[test,lint]'
	touch $@
