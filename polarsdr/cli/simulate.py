"""Sweep error rate and complexity over Eb/N0 and decoders, all on the same noise."""

import argparse
import json
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from polarsdr.base import checks, units
from polarsdr.base.saving import make_folder
from polarsdr.base.terminal import printable
from polarsdr.cli.code_arguments import add_code_arguments, given_code_options, option_name
from polarsdr.cli.signal_handler import SignalHandler
from polarsdr.code.options import OPTION_TYPES, code_from_options

EXAMPLES = """examples:
  polarsdr simulate --decoder sc --decoder fast-sscl --ebn0 1:2.5:0.5 --output sweep
  polarsdr simulate --decoder prune-delta:delta=10/12/14,list_size=32 --ebn0 1.5,2
  polarsdr simulate --variant-file mine.py --decoder my-rule --decoder fast-sscl
  polarsdr simulate --decoder sr-scl --baseline fast-sscl --figure rates.pdf --show normal,ml
  polarsdr simulate --crc none --channel bec --probability 0.3:0.4:0.02 --design-each
  polarsdr simulate --code pbch --ebn0 -1:2:1 --scheduler tcp://127.0.0.1:8786
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `polarsdr simulate`."""
    parser.usage = "%(prog)s [options]"
    parser.epilog = EXAMPLES
    add = parser.add_argument
    add(
        "--decoder",
        action="append",
        metavar="NAME[:KEY=VALUE,...]",
        help="a variant and its parameters; repeat it for more, or write KEY=A/B for several "
        "values (default adaptive; see `polarsdr decoders`)",
    )
    add("--variant-file", metavar="FILE", help="a Python file of your own variants")
    add("--list-size", default="8", metavar="L", help="of decoders that name none (default 8)")
    add(
        "--ebn0",
        metavar="START:STOP:STEP",
        help="in dB, with STOP included; or a list such as 1,2.5 (default 1:2.5:0.5)",
    )
    add("--esn0", metavar="START:STOP:STEP", help="in dB for each symbol, in place of --ebn0")
    add(
        "--rate-includes-crc",
        action="store_true",
        help="the axis counts the CRC's bits too; --k, --design-ebn0 and a decoder's ebn0 do not",
    )
    add("--probability", metavar="START:STOP:STEP", help="the axis of bsc and bec")
    add("--channel", default="awgn", help="awgn (default), rayleigh, block-rayleigh, bsc or bec")
    add("--modulation", default="bpsk", help="bpsk (default), qpsk, 16qam, 64qam or 256qam")
    add("--llr-bits", metavar="N", help="round the LLRs to so many bits")
    add("--llr-step", default="0.5", metavar="LLR", help="of the rounded LLRs (default 0.5)")
    add(
        "--design-each",
        action="store_true",
        help="design the code anew for each point's channel and list size",
    )
    add(
        "--also",
        action="append",
        default=[],
        metavar="KEY=VALUE,...",
        help="another code, with these options changed; may be repeated",
    )
    add("--baseline", metavar="DECODER", help="count the frames and dB lost against this decoder")
    add("--target-fer", default="1e-3", metavar="RATE", help="for the levels and losses (1e-3)")
    add(
        "--figure",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="save one as .pdf, .svg, .png or .tex; may be repeated",
    )
    add("--show", default="", metavar="NAME,...", help="in figures: normal, ml, undetected")
    add("--work", metavar="NAME", help="in figures, plot this counter, decode_us or ber instead")
    add("--against", metavar="NAME", help="for --work: fer (default), or level, the sweep's axis")
    add(
        "--label",
        action="append",
        default=[],
        metavar="OLD=>NEW",
        help="in figures, rename a curve, or set x, y or title",
    )
    add("--min-errors", default="100", metavar="N", help="frame errors a point (default 100)")
    add("--max-frames", default="10M", metavar="N", help="frames a point at most (default 10M)")
    add("--seed", default="0", metavar="N", help="fixes all payloads and noise (default 0)")
    add("--output", metavar="DIR", type=Path, help="for the table and plots; resumes what it holds")
    add("--workers", metavar="N", help="frames decoded at once (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add("--json", action="store_true", help="print the results as one JSON object")
    add_code_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Run the sweep, print its results, save its figures, and return the exit status."""
    from polarsdr.analysis.sweep import simulate
    from polarsdr.analysis.sweep.figure import check_figure
    from polarsdr.decoders.passes import MAX_LIST_SIZE

    show = [name.strip() for name in args.show.split(",") if name.strip()]
    if not all("=>" in text for text in args.label):
        raise ValueError("--label takes OLD=>NEW, such as 'fast-sscl=>Full list' or 'title=>Ours'")
    for name in ("show", "work", "against", "label"):
        if getattr(args, name) and not args.figure:
            raise ValueError(f"--{name} changes a figure: add --figure FILE, such as rates.pdf")
    for path in args.figure:
        check_figure(path, show, args.work, args.against)
    labels = dict(text.split("=>", 1) for text in args.label)
    fer = checks.real("--target-fer", units.number("--target-fer", args.target_fer), 1e-15, 1)
    options = given_code_options(args)
    variations = [options, *(options | _parse_also(text) for text in args.also)]
    codes = [code_from_options(each) for each in variations]
    names = [repr(codes[0]), *args.also]
    max_workers = simulate.MAX_CLUSTER_WORKERS if args.scheduler else simulate.MAX_LOCAL_WORKERS
    given = vars(args) | {
        "min_errors": _count(args, "min_errors", high=simulate.MAX_COUNT),
        "max_frames": _count(args, "max_frames", high=simulate.MAX_COUNT),
        "workers": args.workers and _count(args, "workers", high=max_workers),
        "seed": _count(args, "seed", 0, 2**64),
        "list_size": _count(args, "list_size", high=MAX_LIST_SIZE),
        "llr_bits": args.llr_bits and _count(args, "llr_bits"),
        "llr_step": units.number("--llr-step", args.llr_step),
        "code_options": dict(zip(names, variations, strict=True)),
        "preparing": partial(SignalHandler, grace_s=0),
        "progress": True,
        "check": partial(_prepare_figures, args, show, labels) if args.figure else None,
    }
    sweep = simulate.run(dict(zip(names, codes, strict=True)), args.decoder or "adaptive", **given)
    print(json.dumps(simulate.as_json(sweep, fer)) if args.json else simulate.as_text(sweep, fer))
    if sweep.finished:
        for path in args.figure:
            sweep.plot(path, show=show, work=args.work, against=args.against, labels=labels)
    _report_output(args.output, sweep.finished)
    return 0


def _prepare_figures(
    args: argparse.Namespace,
    show: list[str],
    labels: dict[str, str],
    codes: list[str],
    decoders: list[str],
    channel: Any,
) -> None:
    """Refuse what would fail the figures only after the sweep, and make their folders."""
    from polarsdr.analysis.sweep.figure import check_curves, columns_of

    if show and columns_of(args.work, args.against) != ("fer", "level"):
        raise ValueError("--show adds curves to a figure of error rates, and --work draws another")
    check_curves(codes, decoders, channel, show, labels)
    for path in args.figure:
        make_folder(path.parent, "--figure")


def _count(args: argparse.Namespace, name: str, low: int = 1, high: int | None = None) -> int:
    option = option_name(name)
    return checks.integer(option, units.number(option, getattr(args, name)), low, high)


def _parse_also(text: str) -> dict[str, Any]:
    """Parse the KEY=VALUE,... of one --also into code options."""
    from polarsdr.base.settings import convert

    changes = {}
    for setting in text.split(","):
        key, _, value = (part.strip() for part in setting.partition("="))
        key = checks.choice(
            "code option in --also", key.lstrip("-").replace("-", "_"), OPTION_TYPES
        )
        changes[key] = convert(key, value, OPTION_TYPES[key])
    return changes


def _report_output(folder: Path | None, finished: bool) -> None:
    from polarsdr.analysis.sweep.results import PLOTS, TABLE

    if not folder:
        note = "The counts were not saved: --output DIR keeps them, and lets a sweep resume."
    elif not finished:
        note = f"The counts so far are in {folder}: the same command resumes."
    elif find_spec("matplotlib"):
        note = f"Wrote {', '.join((TABLE, *PLOTS))} in {folder}"
    else:
        note = f'Wrote {folder / TABLE}, but no plots: pip install ".[report]"'
    print(printable(note if finished else f"Interrupted. {note}"), file=sys.stderr)
