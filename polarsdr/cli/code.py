"""Print a code's unfrozen positions, as --frozen-file reads them.

With --mode, the code is the link's for that mode and --n.
"""

import argparse
import json

from polarsdr.cli.code_arguments import add_code_arguments, given_code_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `polarsdr code`."""
    parser.add_argument("--mode", metavar="NAME", help="a mode of the link, such as qpsk-1/2")
    parser.add_argument("--link", action="store_true", help="with the defaults of link format 0")
    parser.add_argument("--json", action="store_true", help="print one JSON object, with more")
    add_code_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Print the code's positions, or with --json all its facts, and return the exit status."""
    import numpy as np

    from polarsdr.code.embedding import Code, mother_of
    from polarsdr.code.options import code_from_options
    from polarsdr.link.format0 import link_code
    from polarsdr.link.sender import FORMAT_0, checked_mode
    from polarsdr.modem.burst.shapes import SHAPES

    options = given_code_options(args)
    code: Code
    if args.mode is None or checked_mode(args.mode) == FORMAT_0:
        code = link_code(**options) if args.link or args.mode else code_from_options(options)
    else:
        shapes = {shape.n: shape for shape in SHAPES if shape.mode == checked_mode(args.mode)}
        n = options.pop("n", max(shapes))
        if options or n not in shapes:
            raise ValueError(f"the mode {args.mode} takes only --n, as one of {[*shapes]}")
        code = shapes[n].code
    mother = mother_of(code)
    if args.json:
        repeats = np.ones(mother.n) if mother.repeats is None else mother.repeats
        reliabilities = getattr(code, "reliabilities", None)
        if reliabilities is not None:
            reliabilities = np.nan_to_num(reliabilities).tolist()
        facts = {
            "n": code.n,
            "k": code.k,
            "mother_n": mother.n,
            "info_positions": mother.unfrozen.tolist(),
            "punctured": np.flatnonzero(repeats == 0).tolist(),
            "shortened": np.flatnonzero(np.isinf(repeats)).tolist(),
            "dynamic_frozen": {at: terms.tolist() for at, terms in mother.parity_bits.items()},
            "reliabilities": reliabilities,
        }
        print(json.dumps(facts))
    else:
        print(*mother.unfrozen)
    return 0
