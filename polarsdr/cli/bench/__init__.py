"""Measure speed and memory on this machine. Close other programs first.

POLARSDR_ISA=avx2 (or avx512, neon, portable) measures another instruction set.
"""

import argparse
import json
from dataclasses import asdict
from importlib import import_module

from polarsdr import __version__
from polarsdr.base import checks

SUITES = {
    "decoders": "the tuned decoders, in batches and one frame at a time",
    "scaling": "decoding time against code length, memory against batch size, start-up",
    "peers": "other decoders that are installed (komm, Sionna, GNU Radio), beside ours",
    "variants": "every variant of the list decoder",
    "long_lists": "lists of 64 to 4,096 paths, full and pruned",
    "nr": "5G NR's control channels",
    "research": "making a sweep's frames, PAC codes, candidates and soft output",
    "link": "link format 1: the receiver's speed, and the memory of a large file",
    "modem": "a packet's round trip between two modems, on the test radio",
    "cells": "the 5G receiver, from IQ to MIB and DCI",
    "stream": "loopback flat out, and the cost of receiving and publishing",
    "latency": "one frame at a time through zmq-rx, beside a bare relay",
    "receiver": "the radio receiver, from IQ to published frames",
    "demod": "the continuous BPSK demodulator and the sync-word framer",
    "recording": "the cost of recording telemetry",
    "budget": "deadlines under load",
    "overload": "the budget when a whole receiver is overloaded",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "suites:\n" + "\n".join(f"  {name:<11}{job}" for name, job in SUITES.items())
    parser.add_argument("suites", nargs="*", metavar="SUITE", help="which to run (default: all)")
    parser.add_argument("--quick", action="store_true", help="fewer frames, rougher figures")
    parser.add_argument("--json", action="store_true", help="print one JSON object at the end")


def run(args: argparse.Namespace) -> int:
    from polarsdr.base.isa import active_isa
    from polarsdr.base.machine import cpu_name

    suites = [checks.choice("suite", name, SUITES) for name in args.suites] or list(SUITES)
    machine = {"version": __version__, "cpu": cpu_name(), "isa": active_isa()}
    show = (lambda line: None) if args.json else (lambda line: print(line, flush=True))
    show("polarsdr {version} on {cpu}, using {isa}".format(**machine))
    figures = []
    for suite in suites:
        show(f"\n{suite}: {SUITES[suite]}")
        for figure in import_module(f"polarsdr.cli.bench.{suite}").measure(args.quick):
            figures.append({"suite": suite, **asdict(figure)})
            value = f"{figure.value:,.0f}" if abs(figure.value) >= 100 else f"{figure.value:.3g}"
            show(f"  {figure.name:<52}{value:>9} {figure.unit:<10} {figure.note}".rstrip())
    if args.json:
        print(json.dumps({**machine, "figures": figures}))
    return 0
