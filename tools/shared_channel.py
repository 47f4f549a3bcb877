"""Measures how many packets arrive when several modems share the test radio's air.

Each modem is a process, and is offered packets at random moments.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from polarsdr.cli.bench.kiss_client import KissClient
from polarsdr.cli.bench.traffic import free_port
from polarsdr.io.packets.kiss_framing import ACKMODE
from polarsdr.link import Transmitter

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from tools.test_radio import build

SAMPLES_PER_SYMBOL = 2.4
PAUSE_S = 0.5


def start_modem(number: int, port: int, air: str, args: argparse.Namespace) -> subprocess.Popen:
    device = f"polartest,air={air},seed={number},noise=-36,{args.conditions}"
    options = ["--kiss", f"kiss://127.0.0.1:{port}", "--device", device, "--frequency", "433.92M"]
    options += ["--symbol-rate", args.symbol_rate, "--link-id", number, "--json"]
    options += ["--sample-rate", SAMPLES_PER_SYMBOL * args.symbol_rate, *args.options]
    command = [sys.executable, "-m", "polarsdr", "run", "sdr-modem", *map(str, options)]
    environment = os.environ | build.polartest_environment()
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )


def call_the_roll(clients: list[KissClient]) -> None:
    """One packet from each, alone. A loss can only be counted between two that were heard."""
    for client in clients:
        time.sleep(PAUSE_S)
        client.send(b"\0\0roll", ACKMODE)
        while client.receive()[0] != ACKMODE:
            pass
    time.sleep(PAUSE_S)


def offer(clients: list[KissClient], args: argparse.Namespace) -> None:
    rate = SAMPLES_PER_SYMBOL * args.symbol_rate
    airtime_s = len(Transmitter(rate, args.symbol_rate).modulate(bytes(args.size))) / rate
    random, began = np.random.default_rng(args.seed), time.monotonic()
    moments_s = random.uniform(0, args.packets * airtime_s / args.share, args.packets)
    for moment_s in np.sort(moments_s):
        time.sleep(max(began + moment_s - time.monotonic(), 0))
        clients[random.integers(len(clients))].send(random.bytes(args.size))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=3)
    parser.add_argument("--share", type=float, default=0.3, help="of the channel, offered by all")
    parser.add_argument("--packets", type=int, default=300)
    parser.add_argument("--size", type=int, default=100, help="of a packet, in bytes")
    parser.add_argument("--symbol-rate", type=float, default=100e3)
    parser.add_argument("--conditions", default="", help="the test radio's, such as half=1")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("options", nargs="*", help="for each modem, after --")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as air, ExitStack() as stack:
        ports, modems = [free_port() for _ in range(args.stations)], []
        for number, port in enumerate(ports):
            modems.append(stack.enter_context(start_modem(number, port, air, args)))
            stack.callback(modems[-1].kill)
        clients = [stack.enter_context(closing(KissClient(port))) for port in ports]
        call_the_roll(clients)
        offer(clients, args)
        call_the_roll(clients)
        for modem in modems:
            modem.send_signal(signal.SIGINT)
        summaries = [json.loads(modem.communicate()[0]) for modem in modems]
    listeners = args.stations - 1
    due = args.packets * listeners
    arrived = sum(each["messages_complete"] - 2 * listeners for each in summaries)
    counted = sum(each["messages_incomplete"] for each in summaries)
    print(f"{arrived} of {due} arrived ({arrived / due:.1%}), and {counted} were counted as lost")


if __name__ == "__main__":
    main()
