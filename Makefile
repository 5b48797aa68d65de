PYTHON ?= python3
BIN := .venv/bin
LAYERS := modeling solvers problems formulations workbench
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

.PHONY: setup demo test test-examples test-all lint format docs tables peers

# A strict editable install links each file, so it is redone when the list of files changes.
setup: .venv/dependencies
	@find $(LAYERS) -type f -not -path '*/__pycache__/*' | sort > .venv/files.new
	@if ! cmp -s .venv/files.new .venv/files || ! test -d build; then \
		$(BIN)/pip install -q --no-deps -e . --config-settings editable_mode=strict && cp .venv/files.new .venv/files; fi

.venv/dependencies: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt -e '.[dev,docs,all,cyipopt-wheels]' --config-settings editable_mode=strict
	@find $(LAYERS) -type f -not -path '*/__pycache__/*' | sort > .venv/files
	@touch $@

demo: setup
	$(BIN)/orbitbench bench demo

test: setup
	$(PYTEST) -m 'not slow'

test-examples: setup
	$(PYTEST) -m slow tests/test_docs.py tests/test_install.py

test-all: setup
	$(PYTEST)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p orbitbench
	$(BIN)/lint-imports

format: setup
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

# The variable hides the theme's advertisement of its successor. Any warning about the pages fails the build.
docs: setup
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

tables: setup
	$(BIN)/python benchmarks/tables.py

peers: setup .venv-peers/dependencies
	$(BIN)/python benchmarks/peers.py $(ONLY)

.venv-peers/dependencies: benchmarks/peer_side/requirements.txt
	test -x .venv-peers/bin/pip || $(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install -q -r $<
	@touch $@
