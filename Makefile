# Needs only Python 3.11 or later. ADULT_DATA is the path of the UCI file adult.data.
PYTHON ?= python3
BIN := .venv/bin
export ADULT_DATA
NEEDS_ADULT = $(if $(ADULT_DATA),,$(error Set ADULT_DATA to the path of adult.data; see docs/benchmarks.md))

.PHONY: demo tpch test test-slow test-postgres test-spark lint bench bench-evaluation bench-speed bench-learned bench-spark bench-quick clean
.NOTPARALLEL:  # benchmarks that ran side by side would spoil each other's times

# EXAMPLE is adult, the default, or shop.
demo: .venv/product
	@$(BIN)/dprovdb demo $(if $(EXAMPLE),--example $(EXAMPLE)) $(if $(PORT),--port $(PORT)) \
		$(if $(filter shop,$(EXAMPLE)),,$(if $(ADULT_DATA),--data "$(ADULT_DATA)"))

tpch: .venv/product
	$(BIN)/pip install --quiet --editable '.[tpch]'
	@$(BIN)/dprovdb tpch $(if $(SCALE),--scale $(SCALE)) $(if $(PORT),--port $(PORT))

test: .venv/tools
	$(BIN)/pytest -q -n 3 --dist loadfile -m "not slow"

test-slow: .venv/tools
	$(BIN)/pytest -q -n 3 --dist loadfile -m slow

# POSTGRES is the bin folder of a PostgreSQL 18 that has ICU.
test-postgres: .venv/tools
	DPROVDB_TEST_POSTGRES="$(POSTGRES)" $(BIN)/pytest -q -n 3 --dist loadfile -m "not slow" \
		tests/mirror tests/sql/total tests/sql/test_hostile_defaults.py

# Needs Java 17 or later.
test-spark: .venv/spark
	$(BIN)/pytest -q tests/sources/spark

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: bench-evaluation bench-speed bench-learned

# ONLY names some of the experiments, as in ONLY="budget time".
bench-evaluation: .venv/tools
	$(NEEDS_ADULT)
	$(BIN)/python -m benchmarks.evaluation "$(ADULT_DATA)" $(if $(ONLY),--only $(ONLY))

bench-speed: .venv/tools
	$(NEEDS_ADULT)
	$(BIN)/python -m benchmarks.speed "$(ADULT_DATA)"
	$(BIN)/python -m benchmarks.growth "$(ADULT_DATA)"
	$(BIN)/python -m benchmarks.planner "$(ADULT_DATA)"
	$(BIN)/python -m benchmarks.long_ranges
	$(BIN)/python -m benchmarks.many_clients "$(ADULT_DATA)"
	$(BIN)/python -m benchmarks.long_ledger "$(ADULT_DATA)"
	$(BIN)/python -m benchmarks.tpch
	$(BIN)/python -m benchmarks.aggregates "$(ADULT_DATA)"

bench-learned: .venv/tools
	$(BIN)/python -m benchmarks.tails
	$(BIN)/python -m benchmarks.shop
	$(BIN)/python -m benchmarks.tpch_open
	$(BIN)/python -m benchmarks.first_answers
	$(BIN)/python -m benchmarks.worst_row
	$(BIN)/python -m benchmarks.many_keys

bench-spark: .venv/spark
	$(BIN)/python -m benchmarks.spark

bench-quick: .venv/tools
	$(BIN)/python -m benchmarks.evaluation.quick $(if $(ADULT_DATA),"$(ADULT_DATA)")
	$(BIN)/python -m benchmarks.tails --draws 300
	$(BIN)/python -m benchmarks.shop --draws 21 --passes 0

clean:
	rm -rf .venv

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"DProvDB needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/product

.venv/spark: .venv/tools
	$(BIN)/pip install --quiet --editable '.[dev,spark]'
	@touch $@
