"""List the decoders that lose at most --loss dB against the full list, cheapest first.

Each is ready to paste into --decoder. All are compared on the same noise.
"""

import argparse
import json
import sys

from polarsdr.base import checks, units
from polarsdr.cli.code_arguments import add_code_arguments, given_code_options
from polarsdr.code.options import code_from_options

_COLUMNS = {
    "decoder": "{decoder}",
    "loss, dB": "{loss_db:.3f}",
    "95% interval": "{loss_db_low:.3f} to {loss_db_high:.3f}",
    "µs": "{decode_us:,.1f}",
    "LLR updates": "{llr_updates:,.0f}",
    "sorts": "{sorts:,.1f}",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--ebn0", default="2", metavar="DB", help="the operating point (default 2)")
    add("--loss", default="0.05", metavar="DB", help="the most to lose (default 0.05)")
    add("--cost", default="time", metavar="NAME", help="time (default), operations or sorts")
    add("--list-size", default="8", metavar="L", help="of the full list (default 8)")
    add("--min-errors", default="300", metavar="N", help="of the full list (default 300)")
    add("--max-frames", default="5M", metavar="N", help="frames at most (default 5M)")
    add("--seed", default="0", metavar="N", help="fixes all payloads and noise (default 0)")
    add("--json", action="store_true", help="print the results as one JSON object")
    add_code_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from polarsdr.analysis.sweep.table import aligned
    from polarsdr.analysis.sweep.task import Experiment
    from polarsdr.analysis.tuning import COSTS, Tuner
    from polarsdr.decoders.passes import MAX_LIST_SIZE

    def count(name: str, low: int, high: int) -> int:
        option = "--" + name.replace("_", "-")
        return checks.integer(option, units.number(option, getattr(args, name)), low, high)

    ebn0_db = checks.real("--ebn0", units.number("--ebn0", args.ebn0), -60, 60)
    loss_db = checks.real("--loss", units.number("--loss", args.loss), 0, 10)
    cost = checks.choice("cost", args.cost, COSTS)
    limits = count("min_errors", 10, 10**6), count("max_frames", 1, 10**10)
    code = code_from_options(given_code_options(args))
    experiment = Experiment(code, count("seed", 0, 2**64), count("list_size", 1, MAX_LIST_SIZE))
    with tqdm(bar_format="{elapsed} {desc}", disable=None, leave=False) as bar:

        def tell(text: str) -> None:
            bar.set_description_str(text, refresh=False)
            bar.update()

        found = Tuner(experiment, ebn0_db, tell).tune(loss_db, cost, *limits)
    if args.json:
        print(json.dumps(found))
        return 0
    print("{code} at {ebn0:g} dB: {frame_errors:,} errors in {frames:,} frames".format_map(found))
    print(aligned(_COLUMNS, found["choices"]))
    print("Those that cost more than the full list are left out.", file=sys.stderr)
    return 0
