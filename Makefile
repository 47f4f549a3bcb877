PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check
KERNELS := setup.py $(shell find polarsdr -name '*.pyx' -o -name '*.px[id]' -o -name '*.h' \
	-o -name '*_layout.py')
# Once the tests have built every instruction set, all of them are kept up to date.
BUILT := $(VENV)/$(if $(wildcard $(VENV)/all-built),all,native)-built

.PHONY: demo radio-demo kernels test lint reference wheel check-wheel sanitize bench clean

demo: $(BUILT)
	$(BIN)/polarsdr run loopback

radio-demo: $(BUILT)
	tools/system-packages.sh g++ libsoapysdr-dev
	$(BIN)/python tools/radio_demo.py

kernels: $(BUILT)

test: lint $(VENV)/all-built
	tools/system-packages.sh
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

reference: $(BUILT)
	$(BIN)/python tools/reference.py

wheel: | $(BIN)/pip
	POLARSDR_BUILD=all $(BIN)/pip wheel --no-deps --wheel-dir dist .

check-wheel:
	tools/check-wheel.sh $(PYTHON)

sanitize: $(VENV)/dev-installed
	tools/sanitize.sh $(BIN)/python

bench: $(BUILT)
	$(BIN)/polarsdr bench

clean:
	rm -rf $(VENV) build *.egg-info
	find polarsdr -name '*.so' -delete

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit( \
		"polarsdr needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# The build tools stay in the environment, so that a later build can tell what has changed.
$(VENV)/base-installed: pyproject.toml | $(BIN)/pip
	@echo "Installing polarsdr and compiling its kernels. This takes about a minute."
	$(BIN)/python -c 'import tomllib; \
		print(*tomllib.load(open("pyproject.toml", "rb"))["build-system"]["requires"], sep="\n")' >$@.txt
	$(PIP) --requirement $@.txt
	$(PIP) --no-build-isolation --editable .
	touch $@ $(VENV)/native-built

$(VENV)/%-built: $(KERNELS) $(VENV)/base-installed
	$(if $(filter all,$*),POLARSDR_BUILD=all) $(BIN)/python setup.py --quiet build_ext --inplace
	touch $@

# Only the extras' requirements: `pip install '.[dev]'` would compile the kernels again.
$(VENV)/dev-installed: $(VENV)/base-installed
	$(BIN)/python -c 'import tomllib; \
		extras = tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]; \
		print(*(r for r in sum(extras.values(), []) if "polarsdr[" not in r), sep="\n")' >$@.txt
	$(PIP) --requirement $@.txt
	touch $@
