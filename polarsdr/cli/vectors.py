"""Write a bit-true decoder's inputs and expected outputs, for $readmemh and as .npz.

  polarsdr vectors --decoder fast-sscl:llr_bits=6,metric_bits=8 --frames 100 --output vectors

The frames are random payloads, sent as BPSK through white noise.
"""

import argparse
import json
from pathlib import Path

from polarsdr import __version__
from polarsdr.base import checks, units
from polarsdr.base.terminal import printable
from polarsdr.cli.code_arguments import add_code_arguments, given_code_options

_DEFAULT_DECODER = "fast-sscl:llr_bits=6,metric_bits=8"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `polarsdr vectors`."""
    add = parser.add_argument
    add("--output", required=True, metavar="FOLDER", help="where to write them")
    add(
        "--decoder",
        default=_DEFAULT_DECODER,
        metavar="NAME:KEY=VALUE",
        help=f"a variant and its widths (default {_DEFAULT_DECODER})",
    )
    add("--list-size", metavar="L", help="unless --decoder has its own (default 8)")
    add("--variant-file", metavar="FILE", help="a Python file of your own variants")
    add("--ebn0", default="2", metavar="DB", help="the channel's Eb/N0 (default 2)")
    add("--frames", default="100", metavar="N", help="how many (default 100)")
    add("--seed", default="0", metavar="N", help="fixes all payloads and noise (default 0)")
    add("--decisions", action="store_true", help="add each decision's LLRs and metrics")
    add("--json", action="store_true", help="print the summary as one JSON object")
    add_code_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Decode random frames, write their test vectors, and return the exit status."""
    from polarsdr.analysis import vectors
    from polarsdr.analysis.sweep.axes import MAX_EBN0_DB, parse_decoders
    from polarsdr.code.awgn import noisy_frames
    from polarsdr.code.options import code_from_options
    from polarsdr.decoders.passes import Passes
    from polarsdr.decoders.variant_file import VariantFile

    ebn0_db = checks.real("--ebn0", units.number("--ebn0", args.ebn0), -MAX_EBN0_DB, MAX_EBN0_DB)
    frames = checks.integer("--frames", units.number("--frames", args.frames), 1)
    seed = checks.integer("--seed", units.number("--seed", args.seed), 0)
    choice, *others = parse_decoders(args.decoder)
    if others:
        raise ValueError(f"--decoder {args.decoder} names several decoders: vectors are of one")
    keywords = {"ebn0": ebn0_db} | dict(choice.parameters)
    if args.list_size is not None:
        keywords.setdefault("list_size", units.number("--list-size", args.list_size))
    if args.variant_file is not None:
        VariantFile.read(args.variant_file).load()
    code = code_from_options(given_code_options(args))
    passes, folder = Passes(code, choice.variant, keywords), Path(args.output).expanduser()
    fixed = vectors.check_request(passes, frames, args.decisions)
    vectors.prepare_folder(folder)

    sent, llrs = noisy_frames(code, ebn0_db, frames, seed)
    if fixed.floats_are_words:
        llrs /= fixed.step
    made = vectors.make_vectors(passes, llrs, sent, args.decisions)
    settings = {
        "polarsdr": __version__,
        "code": repr(code),
        "decoder": str(choice),
        "list_size": passes.plan.list_size,
        "llr_step": fixed.step,
        "ebn0": ebn0_db,
        "seed": seed,
    }
    vectors.write_vectors(folder, made, settings)
    errors = int((made.arrays["bits"].values != sent).any(axis=1).sum())
    if args.json:
        print(json.dumps(settings | {"frames": frames, "frame_errors": errors}))
    else:
        print(printable(f"{frames:,} frames, {errors:,} of them decoded wrongly, are in {folder}"))
    return 0
