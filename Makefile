PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The fault tests mostly wait, so more processes than cores pay off.
JOBS ?= 4
FAULTS ?= 200
SEED ?= 1

# Neither installer compiles bytecode, so Python must keep it for the modules that it imports.
unexport PYTHONDONTWRITEBYTECODE
PIP := $(BIN)/python -m pip --disable-pip-version-check
# uv takes a tenth of pip's time. It ignores pip's settings, so pip serves where they name an index.
define install
{ ! $(PIP) config list | grep -q index && $(PIP) install --quiet uv \
    && $(BIN)/uv pip install --quiet --no-cache --python $(BIN)/python --editable $(1); } \
    || $(PIP) install --quiet --no-compile --editable $(1)
endef
COMPILE := $(BIN)/python -c "from streamproc.worker.startup import warm_up; warm_up(second_core=True)"

.PHONY: help demo quick test lint kafka registry bench chaos

help:  ## List these targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-8s %s\n", $$1, $$2}' Makefile

demo: $(VENV)/.runtime  ## Run the whole pipeline, on FILES="a.txt b.txt" if given
	@$(BIN)/streamproc demo $(FILES)

quick: $(VENV)/.with-test  ## Run the tests that need no server or browser, in under a minute
	@$(COMPILE)
	$(BIN)/python -m pytest --quick --numprocesses auto $(ARGS)

test: $(VENV)/.with-test  ## Run all the tests; ARGS go to pytest
	@$(COMPILE)
	$(BIN)/python -m pytest --numprocesses $(JOBS) --dist loadgroup $(ARGS)

lint: $(VENV)/.with-test  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

kafka:  ## Run Apache Kafka on localhost:9092 until Ctrl-C; needs Java and Maven
	@$(PYTHON) -m deploy.kafka.broker $(ARGS)

registry:  ## Run a Schema Registry (Apicurio) until Ctrl-C; needs Java and Maven
	@$(PYTHON) -m deploy.registry.registry $(ARGS)

bench: $(if $(DATA),$(VENV)/.with-bench)  ## Measure streamproc beside its peers, on the text in DATA=PATH
	$(if $(DATA),,$(error name the text to measure on: make bench DATA=PATH))
	@$(COMPILE)
	$(BIN)/python -m benchmarks "$(DATA)" $(ARGS)

chaos: $(VENV)/.with-test  ## Check exact counts through FAULTS=200 faults drawn from SEED=1
	@$(COMPILE)
	$(BIN)/python -m tests.faults.chaos --faults $(FAULTS) --seed $(SEED) $(ARGS)

$(VENV)/.runtime: pyproject.toml
	@echo "Installing streamproc into $(VENV) ..."
	@test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	@$(call install,.)
	@touch $@

$(VENV)/.with-%: $(VENV)/.runtime
	@echo "Installing the $* extra into $(VENV) ..."
	@$(call install,".[$*]")
	@touch $@
