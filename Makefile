PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
INSTALL := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check -c requirements.txt

# Notebooks run on this environment's own kernel, whatever else is registered.
export PATH := $(BIN):$(PATH)
export JUPYTER_PREFER_ENV_PATH := 1

.PHONY: book draft test lint lab bench clean

book: .venv/.book
	"$(BIN)/python" -m openmix.book

draft: .venv/.book
	OPENMIX_DRAFT=1 "$(BIN)/python" -m openmix.book

test: .venv/.test .venv/.dask draft
	"$(BIN)/python" -m pytest

lint: .venv/.test .venv/.book
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	@mkdir -p _build/lint
	for chapter in $$(grep -l '{code-cell}' book/*.md); do \
	  "$(BIN)/jupytext" --quiet --to ipynb --output "_build/lint/$$(basename $$chapter .md).ipynb" $$chapter || exit; \
	done
	"$(BIN)/ruff" check --line-length 90 --ignore E402,E703,B018 _build/lint/*.ipynb
	"$(BIN)/mypy"

lab: .venv/.book .venv/.lab
	@mkdir -p .venv/share/jupyter/lab/settings
	@echo '{"@jupyterlab/docmanager-extension:plugin": {"defaultViewers": {"markdown": "Jupytext Notebook", "myst": "Jupytext Notebook"}}}' \
	  > .venv/share/jupyter/lab/settings/overrides.json
	"$(BIN)/jupyter" lab --allow-root --ServerApp.root_dir="$(CURDIR)" "$(CURDIR)/book/index.md"

bench: .venv/.book .venv/.bench
	@mkdir -p results
	OPENMIX_PROGRESS=off "$(BIN)/papermill" notebooks/benchmark.ipynb results/benchmark.ipynb
	@cat results/bench/report.txt

clean:
	rm -rf _build results/book results/draft

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit("openmix needs Python 3.11 or newer: make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

# One stamp for each extra of pyproject.toml.
.venv/.%: .venv/pyvenv.cfg pyproject.toml requirements.txt
	$(INSTALL) -e '.[$*]'
	@touch $@
