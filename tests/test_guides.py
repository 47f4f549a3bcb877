"""Each guide's commands run as they stand, with the test radio in place of a real one."""

import os
import re
import subprocess
import sys

import pytest

from tests.radios import environment_for
from tests.support import ROOT
from tools.test_radio import build

GUIDES = sorted((ROOT / "docs" / "guides").glob("*.md"))
COMMANDS = re.compile(r"(?<!<!-- not run -->\n)^```sh\n(.*?)^```", re.DOTALL | re.MULTILINE)
STAND_INS = {
    "driver=rtlsdr": "polartest --sample-rate 2.4M",
    "--band n71": "--band n51",
    "--duration 10s": "--duration 0.3s",
    "tools/": f"{ROOT}/tools/",
}


@pytest.mark.parametrize("guide", GUIDES, ids=lambda guide: guide.stem)
def test_a_guide_is_short_and_its_commands_run(guide, tmp_path):
    assert len(guide.read_text().split()) <= 1000
    script = "".join(COMMANDS.findall(guide.read_text()))
    environment = dict(os.environ)
    if "--device" in script:
        environment |= environment_for(build.polartest_environment)
    for real, stand_in in STAND_INS.items():
        script = script.replace(real, stand_in)
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", script], cwd=tmp_path, env=environment | {"PATH": path}, capture_output=True
    )
    print(done.stdout.decode())
    assert script and done.returncode == 0 and b"has no use" not in done.stderr, (
        done.stderr.decode()
    )
