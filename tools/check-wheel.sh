#!/bin/sh
# Builds an sdist, and from it a wheel. Installs that outside the clone, and runs it.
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
builder/bin/pip install --quiet build
POLARSDR_BUILD=all builder/bin/python -m build --outdir dist "$project" >build.log 2>&1 ||
    { cat build.log; exit 1; }
user/bin/pip install --quiet dist/*.whl "$@"

user/bin/polarsdr run loopback --frames 2000 --publish '*' --json >summary.json
user/bin/python -I - "$project" <<'PYTHON'
import json, sys
from pathlib import Path

import numpy
import polarsdr
from polarsdr.base.cpu import BUILT, supported

summary = json.loads(Path("summary.json").read_text())
assert summary["frames"] == 2000 and summary["frames_ok"] > 1950, summary
assert summary["isa"] == supported()[0] and "portable" in BUILT, summary
assert polarsdr.Decoder(polarsdr.PolarCode()).engine == "lanes"

clone, installed = Path(sys.argv[1]), Path(polarsdr.__file__).parent
assert not (installed.parent / "blocks").exists()
build_only = {".h", ".pxd", ".pxi", ".pyx", ".so"}
for folder, home in (("polarsdr", "."), ("blocks", "blocks"), ("flowgraphs", "flowgraphs")):
    for path in (clone / folder).rglob("*.*"):
        shipped = installed / home / path.relative_to(clone / folder)
        if path.suffix not in build_only and "__pycache__" not in path.parts:
            assert shipped.exists(), f"the wheel lacks {path}"
print(f"The wheel works on Python {sys.version.split()[0]} and numpy {numpy.__version__}.")
PYTHON
