# `make demo` and `make test` each set up what they need, in .venv.
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
BIN = .venv/bin

.PHONY: demo test check schemas

demo: .venv/.installed
	@$(BIN)/sojourn demo

test: .venv/.installed-dev
	$(BIN)/pytest -n 3 --dist loadgroup -rs

check: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

schemas: .venv/.installed
	$(BIN)/python -m stream_app.records.schemas schemas
	$(BIN)/python -m stream_app.web.descriptions schemas

$(BIN)/pip:
	$(if $(PYTHON),,$(error Sojourn needs Python 3.11 or later))
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.installed
