#!/bin/sh
# Builds an sdist of the last commit, and from it a manylinux wheel. Runs that outside the clone,
# with no compiler. With "lowest", runs it again with every dependency at its lowest version.
# usage: check-wheel.sh PYTHON [lowest]
set -eu
python=$(command -v "$1")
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

check() { PATH="$work/user/bin" CC=none python -I "$project/tools/check_install.py" "$project" "$@"; }
user/bin/pip install --quiet --only-binary :all: repaired/*.whl
check
if [ "${2:-}" = lowest ]; then
    user/bin/python "$project/tools/requirements.py" lowest >lowest.txt
    user/bin/pip install --quiet --only-binary :all: --requirement lowest.txt repaired/*.whl
    check extras
fi
