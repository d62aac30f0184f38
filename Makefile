PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint benchmark clean

install: .venv/.installed

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[test,lint]"
	touch $@

.venv-benchmark/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-benchmark
	.venv-benchmark/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[benchmark]"
	touch $@

demo: install
	@mkdir -p build
	$(BIN)/cdopricer calibrate data/quotes.csv --index CDX.NA.IG --pool data/illustrative-pool.csv --out build/fit.json
	$(BIN)/cdopricer price data/trades.csv --fit build/fit.json
	$(BIN)/cdopricer risk data/trades.csv --fit build/fit.json

test: install
	JAX_COMPILATION_CACHE_DIR=$${JAX_COMPILATION_CACHE_DIR:-$(CURDIR)/build/jax-cache} \
		$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv-benchmark/.installed
	.venv-benchmark/bin/python benchmarks/tranches.py
	.venv-benchmark/bin/python benchmarks/fits.py
	.venv-benchmark/bin/python benchmarks/engines.py

clean:
	rm -rf .venv .venv-benchmark build
