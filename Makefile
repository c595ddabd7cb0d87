# Every target sets up what it needs: a virtual environment with the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lowest lint benchmarks

demo: .venv/.dev
	$(BIN)/python tutorials/demo.py

test: .venv/.dev
	$(BIN)/pytest --numprocesses auto --dist worksteal $(ARGS)

# The tests again, with the lowest version of each library that pyproject.toml allows. It downloads CUDA.
lowest:
	$(PYTHON) -m venv build/lowest
	grep -o '"[][a-z,-]*>=[0-9.]*' pyproject.toml | sed 's/"//; s/\[.*\]//; s/>=/==/' > build/lowest.txt
	build/lowest/bin/python -m pip install --quiet --constraint build/lowest.txt --editable '.[dev]'
	build/lowest/bin/pytest --numprocesses auto --dist worksteal $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/.benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

.venv/.%: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@
