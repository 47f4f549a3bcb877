PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(wildcard $(addprefix polarsdr/kernels/*.,pyx pxi pxd h))

.PHONY: demo radio-demo test lint check-wheel sanitize bench clean

demo: $(VENV)/base-installed
	$(BIN)/polarsdr run loopback

radio-demo: $(VENV)/base-installed
	tools/system-packages.sh g++ libsoapysdr-dev
	$(BIN)/python tools/radio_demo.py

test: lint
	tools/system-packages.sh
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

check-wheel:
	tools/check-wheel.sh $(PYTHON)

sanitize: $(VENV)/dev-installed
	tools/sanitize.sh $(BIN)/python

bench: $(VENV)/base-installed
	$(BIN)/polarsdr bench

clean:
	rm -rf $(VENV) build *.egg-info polarsdr/kernels/*.so

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit( \
		"polarsdr needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/base-installed: pyproject.toml setup.py $(KERNELS) | $(BIN)/pip
	@echo "Installing polarsdr and compiling its kernels. This takes a few minutes."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

# Only the extras' requirements: `pip install '.[dev]'` would compile the kernels again.
$(VENV)/dev-installed: $(VENV)/base-installed
	$(BIN)/python -c 'import tomllib; \
		extras = tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]; \
		print(*(r for r in sum(extras.values(), []) if "polarsdr[" not in r), sep="\n")' >$@.txt
	$(BIN)/pip install --quiet --disable-pip-version-check --requirement $@.txt
	touch $@
