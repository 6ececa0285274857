PYTHON ?= python3
version_of = $(shell $(1) -c 'import sys; print("%d.%d" % sys.version_info[:2])' 2>/dev/null)
VERSION := $(call version_of,$(PYTHON))
# If .venv belongs to another Python it is left alone, and this one gets a folder such as .venv-3.13.
OTHER := $(filter-out $(VERSION),$(if $(wildcard .venv),$(or $(call version_of,.venv/bin/python),broken)))
VENV := .venv$(if $(OTHER),-$(VERSION))
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed

.PHONY: demo test lint docs bench studies

demo: $(INSTALLED)
	$(BIN)/jaxopt-sc solve flowers-low

test: $(INSTALLED)-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(INSTALLED)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy jaxopt_sc problems

# A broken link or anchor, or a page that docs/index.md does not list, is an error.
docs: $(INSTALLED)-docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs "$(or $(OUT),out/docs)"

bench: $(INSTALLED)-bench
	$(BIN)/python -m experiments.bench $(if $(QUICK),--quick) $(if $(OUT),--out "$(OUT)")

studies: $(INSTALLED)
	$(BIN)/python -m experiments.studies $(if $(QUICK),--quick) $(if $(OUT),--out "$(OUT)")

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(INSTALLED): pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable .
	@touch $@

$(INSTALLED)-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable '.[$*]'
	@touch $(INSTALLED) $@
