PYTHON ?= python3
BIN := .venv/bin

.PHONY: halo test lint installs wheels floors

halo: $(BIN)/sigmasteer
	$(BIN)/sigmasteer run examples/halo_cut4.toml --out out/halo

test: $(BIN)/sigmasteer
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(BIN)/sigmasteer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Run the main job outside the checkout, installed from a wheel and from the git repository.
installs: $(BIN)/sigmasteer
	.ci/installs $(BIN)/python

# Check that each supported platform and Python can install from wheels alone.
wheels: $(BIN)/sigmasteer
	.ci/wheels $(BIN)/uv

# Run the main job with the lowest versions that pyproject.toml allows.
floors: $(BIN)/sigmasteer
	.ci/floors $(BIN)/uv $(BIN)/python

$(BIN)/sigmasteer: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	$(BIN)/python -m compileall -q ground codegen onboard_sim sigmasteer
	touch $@
