#!/bin/sh
# Builds an sdist, and from it a manylinux wheel. Runs that outside the clone, with no compiler.
# usage: check-wheel.sh PYTHON [REQUIREMENT...], such as: check-wheel.sh python3.11 'numpy==1.24.*'
set -eu
python=$1
shift
project=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$python" -m venv "$work/builder"
"$python" -m venv "$work/user"
cd "$work"
export PIP_DISABLE_PIP_VERSION_CHECK=1
builder/bin/pip install --quiet build auditwheel patchelf
POLARSDR_BUILD=all builder/bin/python -m build --outdir dist "$project" >build.log 2>&1 ||
    { cat build.log; exit 1; }
PATH="$work/builder/bin:$PATH" builder/bin/auditwheel repair --wheel-dir repaired dist/*.whl \
    >repair.log 2>&1 || { cat repair.log; exit 1; }
ls repaired
user/bin/pip install --quiet --only-binary :all: repaired/*.whl "$@"
PATH="$work/user/bin" CC=none python -I "$project/tools/check_install.py" "$project"
