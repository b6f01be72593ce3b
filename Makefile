PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard src_ext/*/*)

.PHONY: install demo test test-quick lint docs bench clean

install: $(VENV)/.built

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[demo]'
	touch $@

# The packages of one extra, without building the kernels again.
$(VENV)/.extra-%: pyproject.toml | $(VENV)/.built
	$(BIN)/python -c 'import tomllib; print(*tomllib.load(open("$<", "rb"))["project"]["optional-dependencies"]["$*"], sep="\n")' \
	  | grep -v '^kaldinat' | $(BIN)/pip install --quiet --requirement /dev/stdin
	touch $@

demo: install
	$(BIN)/kaldinat demo demo

test: install $(VENV)/.extra-test
	$(BIN)/pytest --numprocesses=auto $(TEST_OPTIONS)

test-quick: install $(VENV)/.extra-test
	$(BIN)/pytest --numprocesses=auto --quick

lint: install $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	git ls-files '*.sh' .ci/run | xargs $(BIN)/shellcheck

docs: install $(VENV)/.extra-docs
	$(BIN)/python -m tools.manual

bench: install $(VENV)/.extra-bench
	$(BIN)/python -m tools.bench $(BENCH_OPTIONS)

clean:
	rm -rf $(VENV) build dist demo kaldinat.egg-info kaldinat/_kernels/*.so
