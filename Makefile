PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
WORKERS ?= 2
PYTEST := $(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal
FLOOR := .venv-floor
SOURCES := riff_spark tests benchmarks jobs notebooks docs/reference.py

.PHONY: help install demo test test-quick test-floor lint format reference

help: ## list the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "%-12s %s\n", $$1, $$2}' Makefile

install: $(VENV)/.installed ## make the virtual environment

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "riff-spark needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet $(PINS) --editable '.[local,dev]'
	touch $@

demo: install ## generate a million payments in Delta and learn rules on Spark
	$(BIN)/riff demo

test: install ## run all tests
	$(BIN)/python -m riff_spark.engines.delta_jars
	$(PYTEST) $(PYTEST_ARGS)

test-quick: install ## run the tests that need no Spark and are not slow
	$(PYTEST) -m 'not spark and not slow' $(PYTEST_ARGS)

test-floor: ## run all tests on the oldest supported versions, those of Databricks Runtime 17.3 LTS
	$(MAKE) test VENV=$(FLOOR) PINS='--constraint conf/floor-versions.txt'

lint: install ## check style, types and the direction of imports
	$(BIN)/ruff check $(SOURCES)
	$(BIN)/ruff format --check $(SOURCES)
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: install ## write docs/reference.md from the settings and the docstrings
	$(BIN)/python docs/reference.py

format: install ## rewrite the code in the project's style
	$(BIN)/ruff check --fix $(SOURCES)
	$(BIN)/ruff format $(SOURCES)
