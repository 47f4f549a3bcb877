PYTHON ?= python3
VENV ?= .venv
BASE ?= HEAD
BIN := $(VENV)/bin
SANITIZED := build/sanitized
BUILD_DIR := $(abspath $(VENV))/build
PIP := $(BIN)/pip install --quiet --disable-pip-version-check
# Many tests wait for a radio or a socket, so four workers pay even on two cores.
PARALLEL := --numprocesses 4 --dist loadfile
# The idle threads of each process's BLAS would spin on the other workers' cores.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(PARALLEL)
KERNEL_TESTS := tests/code/nr tests/decoders tests/link tests/modem tests/nr/test_blind.py \
	tests/io/zmq/test_tagged_stream.py tests/stream/test_messages.py tests/stream/test_harness.py \
	tests/blocks/test_emulator.py tests/blocks/test_llrs.py
# The build tools stay in the environment, so that a later build compiles only what has changed.
EDITABLE := $(PIP) --no-build-isolation --config-settings build-dir=$(BUILD_DIR) \
	$(MESON_OPTIONS:%=--config-settings setup-args=-D%) --editable
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: demo radio-demo kernels test test-changed lint reference wheel check-wheel sanitize bench clean

demo: kernels
	$(BIN)/polarsdr run loopback

radio-demo: kernels
	tools/system-packages.sh g++ libsoapysdr-dev
	$(BIN)/python tools/radio_demo.py

# An editable install compiles what has changed when it is imported, but never saves bytecode.
kernels: $(VENV)/base-installed
	@MESONPY_EDITABLE_VERBOSE=1 $(BIN)/python -c 'import polarsdr'
	@$(BIN)/python -m compileall -q polarsdr blocks flowgraphs

test: lint
	tools/system-packages.sh
	$(PYTEST)

test-changed: $(VENV)/dev-installed kernels
	@tests=$$($(BIN)/python tools/changed_tests.py $(BASE)) && \
		if [ -n "$$tests" ]; then $(PYTEST) $$tests; else echo "No test is touched."; fi

# import-linter must find the source, and not the editable install's loader.
lint: $(VENV)/dev-installed kernels
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	MESONPY_EDITABLE_SKIP=$(BUILD_DIR) $(BIN)/lint-imports --no-logo

reference: kernels
	$(BIN)/python -m tools.reference

wheel: | $(BIN)/pip
	POLARSDR_BUILD=all $(BIN)/pip wheel --no-deps --wheel-dir dist .

check-wheel:
	tools/check-wheel.sh $(PYTHON)

# Python never frees everything. numba throws C++ exceptions, which ASan must find at start.
sanitize:
	CFLAGS="-g1 -fno-sanitize-recover=all" $(MAKE) VENV=$(SANITIZED) $(SANITIZED)/dev-installed \
		MESON_OPTIONS="b_sanitize=address,undefined b_lundef=false optimization=g"
	ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
	LD_PRELOAD="$$(cc -print-file-name=libasan.so) $$(cc -print-file-name=libstdc++.so.6)" \
		$(SANITIZED)/bin/pytest $(PARALLEL) --quiet --capture=sys --timeout 1200 $(KERNEL_TESTS)

bench: $(VENV)/dev-installed kernels
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) build

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit( \
		"polarsdr needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/tools-installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python tools/requirements.py build >$@.txt
	$(PIP) --requirement $@.txt ninja
	touch $@

$(VENV)/base-installed: $(VENV)/tools-installed
	@echo "Installing polarsdr and compiling its kernels. This takes about a minute."
	$(EDITABLE) .
	touch $@

$(VENV)/dev-installed: $(VENV)/tools-installed
	@echo "Installing the test tools, and compiling the kernels for every instruction set."
	POLARSDR_BUILD=all $(EDITABLE) '.[dev]'
	touch $@ $(VENV)/base-installed
