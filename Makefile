# Every target sets up what it needs: a virtual environment with the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test mutants lowest lint benchmarks docs tutorials

demo: .venv/.dev
	$(BIN)/python tools/demo.py

test: .venv/.dev
	$(BIN)/pytest --numprocesses auto --dist worksteal $(ARGS)

# The tests again, with the lowest version of each library that pyproject.toml allows. It downloads CUDA.
lowest:
	$(PYTHON) -m venv build/lowest
	grep -o '"[a-z][][a-z,-]*>=[0-9.]*' pyproject.toml | sed '/setuptools/d; s/"//; s/\[.*\]//; s/>=/==/' > build/lowest.txt
	build/lowest/bin/python -m pip install --quiet --constraint build/lowest.txt --editable '.[dev]'
	build/lowest/bin/pytest --numprocesses auto --dist worksteal $(ARGS)

# Plants slips in the kernels, one at a time, for zoo.validate to catch.
mutants: .venv/.dev
	$(BIN)/python -m tools.mutants $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/python -m tools.reference
	$(BIN)/mkdocs build --strict

tutorials: .venv/.notebooks
	$(BIN)/python -m tools.render $(ARGS)

benchmarks: .venv/.benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

.venv/.%: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@
