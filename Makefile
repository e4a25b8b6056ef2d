PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= build/oldest

.PHONY: demo tools test oldest lint docs pictures benchmarks clean

demo: $(VENV)/has-core
	$(BIN)/python examples/market.py

tools: $(VENV)/has-tools

# Many tests start a process, which is quicker with bytecode even where Python writes none.
# The kernels are compiled first, or each worker would compile them all.
test: $(VENV)/has-test
	$(BIN)/python -m compileall -q pyomo_cluster benchmarks tests
	$(BIN)/ipcluster compile
	$(BIN)/python -m pytest -n auto --dist worksteal

# The kernels get a cache of their own, or two versions of numba would overwrite each other's.
# Bytecode is written as modules are imported, since most of the installed ones never are.
oldest: $(OLDEST)/has-oldest
	PYTHONDONTWRITEBYTECODE= NUMBA_CACHE_DIR=$(abspath $(OLDEST))/kernels \
		$(OLDEST)/bin/python -m pytest tests/test_examples.py::test_example tests/test_libraries.py

lint: $(VENV)/has-test $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/has-dev
	$(BIN)/python -m sphinx -W --keep-going -q -b html doc doc/_build/html

pictures: $(VENV)/has-plot
	$(BIN)/python -m doc.scripts.options
	$(BIN)/python -m doc.scripts.pictures

benchmarks: $(VENV)/has-bench
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) doc/_build build dist *.egg-info

$(VENV)/has-core: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/has-tools: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[test,dev]"
	touch $(VENV)/has-core $(VENV)/has-test $(VENV)/has-dev $@

$(VENV)/has-%: $(VENV)/has-core
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

# Each of setup.cfg's install_requires, at the lowest version that it allows.
$(OLDEST)/has-oldest: setup.cfg
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet --no-compile --only-binary :all: pytest \
		$$(sed -n '/^install_requires/,/^$$/s/>=/==/p' setup.cfg)
	touch $@
