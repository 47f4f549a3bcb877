"""The commands on the pages about codes, decoders and sweeps, cut short."""

import re
import shlex
from itertools import pairwise

import pytest

from polarsdr import PolarCode
from polarsdr.cli import main
from tests.analysis.recorded import json_of
from tests.analysis.sweep.inline import inline  # noqa: F401
from tests.decoders.own_variants import own_registry  # noqa: F401
from tests.support import ROOT, shell_script


def commands(page):
    """Reports, clusters and the check against AFF3CT have tests of their own."""
    lines = re.findall(r"^polarsdr (.*)", shell_script(page), re.MULTILINE)
    return [shlex.split(line) for line in lines if not re.search(r"^report|--scheduler|\$", line)]


@pytest.mark.usefixtures("own_registry", "inline")
@pytest.mark.parametrize("page", ["codes", "nr-codes", "decoders", "simulate"])
def test_the_commands_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / f"docs/{page}.md").read_text()
    for source, name in re.findall(r"```python\n(# (\w+\.py)\n.*?)```", text, re.DOTALL):
        (tmp_path / name).write_text(source)
    frozen = set(range(256)) - set(PolarCode(256, 128, None).info_positions.tolist())
    (tmp_path / "frozen.txt").write_text(str(sorted(frozen)))
    sockets = ("--address", f"ipc://{tmp_path}/in", "--publish", f"ipc://{tmp_path}/out")

    assert commands(page)
    for words in commands(page):
        if words[0] == "simulate":
            points = json_of(capsys, *words, "--max-frames", 8)["points"]
            assert {point["frames"] for point in points} == {8}
        elif words[:2] == ["run", "loopback"]:
            summary = json_of(capsys, *words, *sockets, "--frames", 20)
            assert summary["frames_ok"] > 15
            assert summary["decoder"] == dict(pairwise(words)).get("--decoder", "adaptive")
        else:
            limit = (*sockets, "--duration", "10ms") if words[0] == "run" else ()
            assert main([*words, *limit]) == 0
            capsys.readouterr()
