"""Measure how fast this machine decodes and receives. Close other programs first.

POLARSDR_ISA=avx2 (or avx512, neon, portable) measures another instruction set.
"""

import argparse
import json
from dataclasses import asdict
from importlib import import_module

from polarsdr import __version__
from polarsdr.base import checks

#: Each suite is a module of this package, whose `measure(quick)` yields `BenchFigure`s.
SUITES = {
    "decoders": "the decoders, in batches and one frame a call",
    "link": "the packet link's receiver, from IQ to messages",
    "latency": "one frame's round trip through zmq-rx, beside a bare relay",
    "cells": "the 5G receiver, while it tracks a cell",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of `polarsdr bench`."""
    parser.epilog = "suites:\n" + "\n".join(f"  {name:<10}{job}" for name, job in SUITES.items())
    parser.add_argument("suites", nargs="*", metavar="SUITE", help="which to run (default: all)")
    parser.add_argument("--quick", action="store_true", help="fewer frames, rougher figures")
    parser.add_argument("--json", action="store_true", help="print one JSON object at the end")


def run(args: argparse.Namespace) -> int:
    """Run the chosen suites, print their figures, and return the exit status."""
    from polarsdr.base.isa import active_isa
    from polarsdr.base.machine import cpu_name

    def show(line: str) -> None:
        if not args.json:
            print(line.rstrip(), flush=True)

    suites = [checks.choice("suite", name, SUITES) for name in args.suites] or list(SUITES)
    machine = {"version": __version__, "cpu": cpu_name(), "isa": active_isa()}
    show("polarsdr {version} on {cpu}, using {isa}".format(**machine))
    figures = []
    for suite in suites:
        show(f"\n{suite}: {SUITES[suite]}")
        for figure in import_module(f"{__name__}.{suite}").measure(args.quick):
            figures.append({"suite": suite, **asdict(figure)})
            value = f"{figure.value:,.0f}" if abs(figure.value) >= 100 else f"{figure.value:.3g}"
            show(f"  {figure.name:<52}{value:>7} {figure.unit:<12}{figure.note}")
    if args.json:
        print(json.dumps({**machine, "figures": figures}))
    return 0
