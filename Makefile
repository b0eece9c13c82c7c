PYTHON ?= python3
BIN := .venv/bin

.PHONY: halo test lint installs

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

$(BIN)/sigmasteer: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
