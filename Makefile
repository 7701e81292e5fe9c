PYTHON ?= python3
VENV ?= .venv
COMPILED := $(wildcard qp01conv/*/*.pxd qp01conv/*/*.pyx qp01conv/*/*/*.pyx)

.PHONY: demo test lint

demo: $(VENV)/.installed
	@$(VENV)/bin/python samples/demo.py

test: $(VENV)/.installed-dev
	$(VENV)/bin/pytest -n auto

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml $(COMPILED) | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml $(COMPILED) | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed
