PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs benchmarks clean

demo: $(VENV)/has-core
	$(BIN)/python examples/market.py

test: $(VENV)/has-test
	$(BIN)/python -m pytest -n auto --dist worksteal

lint: $(VENV)/has-test $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/has-dev
	$(BIN)/python -m sphinx -W --keep-going -q -b html doc doc/_build/html

benchmarks: $(VENV)/has-bench
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) doc/_build build dist *.egg-info

$(VENV)/has-core: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/has-%: $(VENV)/has-core
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
