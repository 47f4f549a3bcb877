"""Each guide's commands run as they stand, with the test radio in place of a real one."""

import os
import re
import select
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest

from polarsdr.cli.bench.processes import free_port
from tests.radios import environment_for
from tests.streaming import PATIENCE_S, command
from tests.support import ROOT, examples, need_system_package, shell_script
from tools.kiss_client import KissClient
from tools.test_radio import build

CHAT = ROOT / "docs" / "guides" / "9-chat-over-radio.md"  # whose commands run side by side
GUIDES = [ROOT / "README.md", *sorted({*CHAT.parent.glob("*.md")} - {CHAT})]
COMMANDS = re.compile(r"(?<!<!-- not run -->\n)^```sh\n(.*?)^```", re.DOTALL | re.MULTILINE)
STAND_INS = {
    "driver=rtlsdr": "polartest --sample-rate 2.4M",
    "--band n71": "--band n51",
    "--duration 10s": "--duration 0.3s",
    "--duration 2s": "--duration 0.3s",
    "loopback --ebn0 2": "loopback --frames 20k --ebn0 2",
    "loopback --record": "loopback --frames 20k --record",
    "tools/": f"{ROOT}/tools/",
}
PRINTS = {"8-embed-a-receiver": r"ALFA .* by adaptive: .*weather(?s:.*)BRAVO .* by prune-delta: "}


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
    assert re.search(PRINTS.get(guide.stem, ""), done.stdout.decode())


def test_the_guide_to_the_modem_ends_in_a_chat(tmp_path):
    need_system_package(shutil.which("kissutil"), "direwolf")
    page, ports = f"guides/{CHAT.stem}", [free_port(), free_port()]
    assert len(CHAT.read_text().split()) <= 1000 and "No real radio has been" in CHAT.read_text()
    radio = f"--sample-rate 500k --device polartest,air={tmp_path / 'air'},loss=40,noise=-45"
    stand_ins = {"--device driver=plutosdr": radio, "--device driver=hackrf": f"{radio},half=1"}
    stand_ins |= {"8001": str(ports[0]), "8002": str(ports[1])}
    script = re.sub("|".join(stand_ins), lambda match: stand_ins[match[0]], shell_script(page))
    commands = [line.split() for line in script.splitlines()]
    environment = os.environ | environment_for(build.polartest_environment)
    with ExitStack() as stack:

        def entered(process):
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        modems = [entered(command(*words[1:], env=environment)) for words in commands[:2]]
        for port in ports:
            KissClient(port).close()
        # Without stdbuf, a pipe would get its lines only when it ends.
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        chats = [entered(subprocess.Popen(["stdbuf", "-oL", *w], **pipes)) for w in commands[2:]]
        for line, (typist, reader) in zip(
            examples(page, "text"), (chats, chats[::-1]), strict=True
        ):
            shown, tries = b"", iter(range(PATIENCE_S // 2))
            while line.strip().encode() not in shown:
                if select.select([reader.stdout], [], [], 2 * bool(next(tries)))[0]:
                    shown += reader.stdout.read(4096)
                else:  # as a person would, if the other end was not yet listening
                    typist.stdin.write(line.encode())
        for modem, other in zip(modems, ("N0CALL-2", "N0CALL-1"), strict=True):
            modem.send_signal(signal.SIGINT)
            summary, messages = modem.communicate(timeout=PATIENCE_S)
            print(summary, messages)
            assert modem.returncode == 0 and other in summary and "has no use" not in messages
