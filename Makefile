PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
WORKERS ?= 2
PYTEST := $(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal
FLOOR := .venv-floor
SOURCES := riff_spark tests benchmarks jobs notebooks docs/reference.py

.PHONY: help install demo test test-quick test-floor test-spark35 test-cluster lint format reference

help: ## list the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "%-13s %s\n", $$1, $$2}' Makefile

install: $(VENV)/.installed ## make the virtual environment

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "riff-spark needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile $(PINS) --editable '.[local,dev]'
	touch $@

demo: install ## generate a million payments in Delta and learn rules on Spark
	$(BIN)/riff demo

test: install ## run all tests
	$(BIN)/python -m riff_spark.engines.delta_jars
	$(PYTEST) $(PYTEST_ARGS)

test-quick: install ## run the tests that need no Spark and are not slow
	$(PYTEST) -m 'not spark and not slow' $(PYTEST_ARGS)

test-floor: ## run all tests on the oldest Spark 4, with the versions of Databricks Runtime 17.3 LTS
	$(MAKE) test VENV=$(FLOOR) PINS='--constraint conf/floor-versions.txt'

test-spark35: ## run the Spark tests on Spark 3.5, Delta 3.3 and the oldest supported libraries
	$(MAKE) test VENV=.venv-spark35 PINS='--constraint conf/spark35-versions.txt setuptools' PYTEST_ARGS="-m spark $(PYTEST_ARGS)"

test-cluster: install ## run the jobs on a standalone cluster with an S3 store; needs SeaweedFS's `weed`
	$(BIN)/pytest tests/cluster $(PYTEST_ARGS)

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
