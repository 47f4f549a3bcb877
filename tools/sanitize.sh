#!/bin/sh
# Builds the kernels in a copy of the project, under GCC's address and undefined-behaviour
# sanitizers, and runs the tests that feed them random codes and hostile input.
# usage: sanitize.sh PYTHON [PYTEST_ARGUMENT...], where PYTHON has the `dev` extra.
set -eu
python=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
shift
project=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir "$work/project"
cd "$project"
tar -c --exclude='*.so' --exclude=__pycache__ blocks flowgraphs polarsdr tests tools \
    LICENSE README.md pyproject.toml setup.py | tar -x -C "$work/project"
[ ! -d ../shared ] || ln -s "$project/../shared" "$work/shared"
cd "$work/project"

checks="-fsanitize=address,undefined -fno-sanitize-recover=all"
POLARSDR_BUILD=all POLARSDR_CFLAGS="-Og -g1 $checks" LDFLAGS="$checks" \
    "$python" setup.py -q build_ext --inplace

[ $# -gt 0 ] || set -- tests/decoders tests/code/nr tests/nr tests/modem \
    tests/stream tests/blocks/test_emulator.py tests/blocks/test_llrs.py
# Python never frees everything. numba throws C++ exceptions, which ASan must find at start.
export ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc PYTHONPATH="$PWD"
LD_PRELOAD="$(cc -print-file-name=libasan.so) $(cc -print-file-name=libstdc++.so.6)" \
    "$python" -m pytest -q --capture=sys "$@"
