# Every target sets up what it needs in .venv, at the versions in requirements.lock.
PYTHON ?= python3
BIN := .venv/bin
INSTALL = $(BIN)/python -m pip install
BUILD_INPUTS := pyproject.toml setup.py requirements.lock $(wildcard agents/backends/*.h agents/backends/*/*.[ch] agents/*.c protocol/*.c)
# A file stays with one worker, since its tests share costly fixtures.
SIDE_BY_SIDE := --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: run test lint benchmarks bytecode lock clean

run: .venv/core.stamp bytecode
	$(BIN)/deeds solve ieee30 --out result.json

test: .venv/test.stamp bytecode
	$(BIN)/python -m pytest $(SIDE_BY_SIDE) $(PYTEST_FLAGS)

lint: .venv/ci.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	.ci/typecheck

benchmarks: .venv/ci.stamp bytecode
	$(BIN)/python -m benchmarks $(BENCHMARK_FLAGS)

# As an installed package has, also where PYTHONDONTWRITEBYTECODE is set: start-up is much of a small run.
bytecode: | $(BIN)/python
	@$(BIN)/python -m compileall -q agents analysis api broker cases launcher protocol

lock: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file requirements.lock

clean:
	rm -rf .venv build dist *.egg-info agents/backends/*/*.so agents/*.so protocol/*.so

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "DEEDS needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint requirements.lock uv

# The largest install is much quicker with uv. The others use pip, which reads a user's index settings.
.venv/ci.stamp: INSTALL = $(BIN)/uv pip install --python $(BIN)/python --compile-bytecode
.venv/ci.stamp: | $(BIN)/uv

# Each install holds the smaller ones, which need not compile the kernels again.
.venv/%.stamp: $(BUILD_INPUTS) | $(BIN)/python
	$(INSTALL) --quiet --constraint requirements.lock --editable '.$(if $(filter core,$*),,[$*])'
	@touch $@ .venv/core.stamp $(if $(filter ci,$*),.venv/test.stamp)
