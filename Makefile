PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The fault tests mostly wait, so more processes than cores pay off.
JOBS ?= 4
FAULTS ?= 200
SEED ?= 1

INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable
COMPILE := $(BIN)/python -c "from streamproc.worker.startup import warm_up; warm_up()"

.PHONY: help demo test lint kafka bench chaos

help:  ## List these targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-6s %s\n", $$1, $$2}' Makefile

demo: $(VENV)/.runtime  ## Run the whole pipeline, on FILES="a.txt b.txt" if given
	@$(BIN)/streamproc demo $(FILES)

test: $(VENV)/.with-test  ## Run the tests; ARGS go to pytest
	@$(COMPILE)
	$(BIN)/python -m pytest --numprocesses $(JOBS) --dist loadgroup $(ARGS)

lint: $(VENV)/.with-test  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python .ci/check_imports.py

kafka:  ## Run Apache Kafka on localhost:9092 until Ctrl-C; needs Java and Maven
	@$(PYTHON) deploy/kafka/broker.py $(ARGS)

bench: $(if $(DATA),$(VENV)/.with-bench)  ## Measure streamproc beside its peers, on the text in DATA=PATH
	$(if $(DATA),,$(error name the text to measure on: make bench DATA=PATH))
	$(BIN)/python -m benchmarks "$(DATA)" $(ARGS)

chaos: $(VENV)/.with-test  ## Check exact counts through FAULTS=200 faults drawn from SEED=1
	$(BIN)/python -m tests.faults.chaos --faults $(FAULTS) --seed $(SEED) $(ARGS)

$(VENV)/.runtime: pyproject.toml
	@echo "Installing streamproc into $(VENV) ..."
	@test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	@$(INSTALL) .
	@$(COMPILE)
	@touch $@

$(VENV)/.with-%: $(VENV)/.runtime
	@echo "Installing the $* extra into $(VENV) ..."
	@$(INSTALL) ".[$*]"
	@touch $@
