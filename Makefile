PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-layouts lint docs site bench

demo test:
	$(PYTHON) run.py $@

test-slow: $(VENV)/installed
	$(BIN)/pytest -q -n 2 -m 'slow and not gpu and not host_device'

# Judges 20,000 random layouts of known readings, and prints the share of each verdict.
test-layouts: $(VENV)/installed
	PYTHONPATH=tests $(BIN)/python -m layouts

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed
	$(BIN)/python -m gpujobs.cli.key_table > gpujobs/cli/keys.json
	$(BIN)/python -m gpujobs.cli.help > docs/keys.md
	$(BIN)/python -m gpujobs.notices > docs/notices.md
	$(BIN)/python -m gpujobs.api.calls > gpujobs/api/functions.pyi

# The manual as a site with search, in site/. A broken link or anchor fails the build.
site: $(VENV)/installed
	$(BIN)/python -m pip install -q -e '.[docs]'
	$(BIN)/mkdocs build --strict

# DATA is a folder of profile tables: see docs/benchmarks.md.
bench: $(VENV)/installed
	$(BIN)/python -m pip install -q -e '.[bench]'
	$(BIN)/python -m benchmarks --data '$(DATA)' $(ONLY)

$(VENV)/installed: pyproject.toml
	$(PYTHON) run.py install
	touch $@
