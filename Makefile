PYTHON ?= python3
PYTEST_OPTIONS ?= -m "not slow"
BIN := .venv/bin

.PHONY: install demo docs test test-quick test-slow test-wheel test-lowest lint benchmark clean

install: .venv/.installed

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[test,lint,docs]"
	touch $@

.venv-benchmark/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-benchmark
	.venv-benchmark/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[benchmark]"
	touch $@

demo: install
	$(BIN)/cdopricer demo

# The manual, as a site in build/site. A warning fails it. The variable hides the theme's notice of its successor.
docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

test: install
	JAX_COMPILATION_CACHE_DIR=$${JAX_COMPILATION_CACHE_DIR:-$(CURDIR)/build/jax-cache} \
		$(BIN)/python -m pytest --numprocesses 2 --dist loadfile $(PYTEST_OPTIONS)

test-quick: install
	$(MAKE) test PYTEST_OPTIONS="-m quick"

# Second derivatives of every model, mapping and engine, and the other tests that compile for long.
test-slow: install
	$(MAKE) test PYTEST_OPTIONS="-m slow"

# From the wheel alone, in a new environment outside the checkout.
test-wheel: install
	.ci/wheel $(BIN)/python

# With the lowest version of each dependency that pyproject.toml allows.
test-lowest: install
	.ci/lowest $(BIN)/python

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv-benchmark/.installed
	.venv-benchmark/bin/python benchmarks/pools.py
	.venv-benchmark/bin/python benchmarks/speed.py
	.venv-benchmark/bin/python benchmarks/fits.py
	.venv-benchmark/bin/python benchmarks/engines.py
	.venv-benchmark/bin/python benchmarks/loan_book.py
	.venv-benchmark/bin/python benchmarks/filters.py
	.venv-benchmark/bin/python benchmarks/arbitrage_free.py
	.venv-benchmark/bin/python benchmarks/desk.py
	.venv-benchmark/bin/python benchmarks/history.py
	.venv-benchmark/bin/python benchmarks/first_answer.py

clean:
	rm -rf .venv .venv-benchmark build
