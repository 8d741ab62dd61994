# Needs only Python 3.11 or later and make.
PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin

.PHONY: demo test quick lint setup

demo: setup  ## Run real cycles on a simulated site
	$(BIN)/calibrator demo demo

test: setup  ## All tests
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

quick: setup  ## The tests that start no server
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder -m "not slow"

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

setup: .venv/.synced
	@$(BIN)/python -m compileall -q calibrator flows

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet "uv>=0.9,<1"

.venv/.synced: pyproject.toml uv.lock | $(UV)
	$(UV) sync --locked --compile-bytecode --python "$$(.tools/bin/python -c 'import sys; print(sys._base_executable)')"
	touch $@
