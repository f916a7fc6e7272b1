# Needs only make and Python 3.11 or later. To choose the Python: make test PYTHON=python3.13
PYTHON ?= python3
VERSION := $(shell $(PYTHON) -c "import sys; print('%d.%d' % sys.version_info[:2])")
VENV := .venv-$(VERSION)
BIN := $(VENV)/bin
READY := $(VENV)/installed
# Without cached bytecode, every process that a run or a test starts compiles the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint notebooks try-notebooks docs images validate bench install

demo: $(READY)
	$(BIN)/sslbayes demo

test: $(READY)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

notebooks: $(READY)
	$(BIN)/python notebooks/execute.py

try-notebooks: $(READY)
	$(BIN)/python notebooks/execute.py --few-draws

docs: $(READY)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[docs]"
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs --doctree-dir site/doctrees . site/html

images: $(READY)
	$(BIN)/python docs/examples.py

validate: $(READY)
	$(BIN)/pytest -m validate -s

bench: $(READY)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[bench]"
	for script in benchmarks/[a-z]*.py; do PYTHONPATH=data/generators $(BIN)/python $$script || exit 1; done

install: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -c "import sys; sys.exit('sslbayes needs Python 3.11 or later' if sys.version_info < (3, 11) else 0)"
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
