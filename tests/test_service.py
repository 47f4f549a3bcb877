"""The systemd unit of the guide."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from polarsdr.cli.bench.processes import free_port
from tests.analysis.recorded import PATIENCE_S, json_of, started, wait_for
from tests.radios import environment_for
from tests.support import examples
from tools.test_radio import build

(UNIT,) = examples("guides/10-leave-it-running", "ini")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_it(tmp_path):
    def complaints(unit):
        path = tmp_path / "polarsdr.service"
        path.write_text(unit.replace("/opt/polarsdr/bin", str(Path(sys.executable).parent)))
        done = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
        # A key that it does not know leaves its status 0.
        return done.returncode, [line for line in done.stderr.splitlines() if "polarsdr" in line]

    assert complaints(UNIT) == (0, [])
    assert complaints(UNIT.replace("RestartSec", "RestartSecs"))[1]


def test_its_command_serves_metrics_and_stops_in_good_order(tmp_path, capsys):
    port = free_port()
    stand_ins = {"driver=rtlsdr": "polartest --sample-rate 1M", "/var/lib/polarsdr": tmp_path}
    stand_ins |= {"8001": free_port(), "9556": port}
    line = re.search(r"ExecStart=\S+(.*)", UNIT.replace("\\\n", ""))[1]
    words = re.sub("|".join(stand_ins), lambda match: str(stand_ins[match[0]]), line).split()
    environment = os.environ | environment_for(build.polartest_environment)

    def scraped():
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics") as answer:
            text = answer.read().decode()
        return "polarsdr_up 1" in text and text

    with started(*words, env=environment) as service:
        assert "polarsdr: started sdr-rx" in service.stderr.readline()
        metrics = wait_for(scraped)
        service.send_signal(signal.SIGTERM)
        log = service.communicate(timeout=PATIENCE_S)[1]
    assert service.returncode == 0 and "has no use" not in log
    for name in ("overflows_total", "reopens_total", "messages_lost", "messages_dropped_total"):
        assert f"\npolarsdr_{name} " in metrics
    assert json_of(capsys, "report", tmp_path / "runs")["recordings"]
