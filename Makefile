PYTHON ?= python3
BIN := .venv/bin

# Packages are compiled on first use, which is quicker than at install, but must then be cached.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo demo-kafka kafka test lint chaos bench soak

demo: .venv/has-demo
	$(BIN)/python -m examples.flights.demo

demo-kafka: .venv/has-demo
	$(BIN)/python -m examples.flights.kafka_demo

kafka: .venv/has-demo
	@exec $(BIN)/python -m devtools.broker

# Two processes, since the Kafka tests mostly wait.
test: .venv/has-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

chaos: .venv/has-dev
	$(BIN)/python -m devtools.chaos $(ARGS)

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

soak: .venv/has-bench
	$(BIN)/python -m benchmarks.soak $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed; name it with PYTHON=")'
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.[$*]'
	@touch $@
