"""List the decoders that lose at most --loss dB against the full list, cheapest first.

Each is ready to paste into --decoder. All are compared on the same noise, and each must
keep within the loss at the upper end of its 95% interval.
"""

import argparse
import json
import sys

from polarsdr.base import checks, units
from polarsdr.base.terminal import printable
from polarsdr.cli.code_arguments import add_code_arguments, given_code_options, option_name
from polarsdr.code.options import code_from_options

EXAMPLES = """examples:
  polarsdr tune --n 256 --k 112 --ebn0 2 --cost sorts
  polarsdr tune --variant-file mine.py --decoder my-rule:lead=6/9/12,keep=1/2
  polarsdr tune --widths --decoder fast-sscl
"""
_COLUMNS = {
    "decoder": "{decoder}",
    "loss, dB": "{loss_db:.3f}",
    "95% interval": "{loss_db_low:.3f} to {loss_db_high:.3f}",
    "µs": "{decode_us:,.1f}",
    "LLR updates": "{llr_updates:,.0f}",
    "sorts": "{sorts:,.1f}",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `polarsdr tune`."""
    parser.epilog = EXAMPLES
    add = parser.add_argument
    add("--ebn0", default="2", metavar="DB", help="the operating point (default 2)")
    add("--loss", default="0.05", metavar="DB", help="the most to lose (default 0.05)")
    add(
        "--cost",
        metavar="NAME",
        help="time, operations, sorts, copies or time_steps (default time, or operations with "
        "--variant-file)",
    )
    add(
        "--decoder",
        action="append",
        default=[],
        metavar="NAME[:KEY=A/B,...]",
        help="search only these, with every combination of the values; may be repeated",
    )
    add("--variant-file", metavar="FILE", help="a Python file of your own variants")
    add("--widths", action="store_true", help="find the narrowest fixed-point widths instead")
    add("--list-size", default="8", metavar="L", help="of the full list (default 8)")
    add("--min-errors", default="300", metavar="N", help="of the full list (default 300)")
    add("--max-frames", default="5M", metavar="N", help="frames at most (default 5M)")
    add("--seed", default="0", metavar="N", help="fixes all payloads and noise (default 0)")
    add("--json", action="store_true", help="print the results as one JSON object")
    add_code_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Run the search, print the decoders that pass, and return the exit status."""
    from tqdm import tqdm

    from polarsdr.analysis.sweep.axes import MAX_EBN0_DB, parse_decoders
    from polarsdr.analysis.sweep.experiment import Experiment
    from polarsdr.analysis.sweep.table import aligned
    from polarsdr.analysis.tuning import COSTS, DecoderSearch
    from polarsdr.decoders.passes import MAX_LIST_SIZE
    from polarsdr.decoders.variant_file import VariantFile

    def count(name: str, low: int, high: int) -> int:
        option = option_name(name)
        return checks.integer(option, units.number(option, getattr(args, name)), low, high)

    ebn0_db = checks.real("--ebn0", units.number("--ebn0", args.ebn0), -MAX_EBN0_DB, MAX_EBN0_DB)
    loss_db = checks.real("--loss", units.number("--loss", args.loss), 0, 10)
    # A rule of the user's runs on the slower engine, so its time tells little.
    default_cost = "operations" if args.variant_file else "time"
    cost = checks.choice("cost", args.cost or default_cost, COSTS)
    limits = count("min_errors", 10, 10**6), count("max_frames", 1, 10**10)
    code = code_from_options(given_code_options(args))
    variant_file = args.variant_file and VariantFile.read(args.variant_file)
    named = args.decoder or (variant_file.load() if variant_file else [])
    if args.widths and not named:
        named = ["fast-sscl"]
    choices = [choice for text in named for choice in parse_decoders(text)]
    seed, list_size = count("seed", 0, 2**64), count("list_size", 1, MAX_LIST_SIZE)
    experiment = Experiment(code, seed, list_size, variant_file)
    with tqdm(bar_format="{elapsed} {desc}", disable=None, leave=False) as bar:

        def report_progress(text: str) -> None:
            bar.set_description_str(printable(text), refresh=False)
            bar.update()

        search = DecoderSearch(experiment, ebn0_db, loss_db, report_progress)
        search.prepare(
            [each.changed(llr_bits=8, metric_bits=8) if args.widths else each for each in choices]
        )
        found = search.measure_baseline(*limits)
        if args.widths:
            found["choices"] = [row for choice in choices for row in search.search_widths(choice)]
        elif choices:
            found["choices"] = search.search_among(choices, cost)
        else:
            found["choices"] = search.search_variants(cost)
    if args.json:
        print(json.dumps(found))
        return 0
    print("{code} at {ebn0:g} dB: {frame_errors:,} errors in {frames:,} frames".format_map(found))
    columns = dict(_COLUMNS)
    if cost in ("copies", "time_steps"):
        columns[cost] = f"{{{cost}:,.1f}}"
    print(aligned(columns, found["choices"]))
    if not choices:
        print("Those that cost more than the full list are left out.", file=sys.stderr)
    elif all(row["decoder"] == found["baseline"] for row in found["choices"]):
        print(
            f"None is sure to lose at most {loss_db:g} dB. More --min-errors narrow the intervals.",
            file=sys.stderr,
        )
    return 0
