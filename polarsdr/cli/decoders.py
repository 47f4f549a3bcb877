"""List the decoder variants and their parameters.

Choose one with `polarsdr run FLOWGRAPH --decoder NAME --set decoder.KEY=VALUE`, or with
`polarsdr simulate --decoder NAME:KEY=VALUE`. A loss is the extra signal that a variant needs to
lose 1 frame in 1,000, against the full list of 8.
"""

import argparse
import json
import textwrap
from typing import Any

from polarsdr.base import checks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `polarsdr decoders`."""
    parser.add_argument("name", nargs="?", help="show only this variant")
    parser.add_argument("--variant-file", metavar="FILE", help="a Python file of your own variants")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    """Print the variants and their parameters, and return the exit status."""
    from polarsdr.decoders import registry
    from polarsdr.decoders.definition import COMMON_KEYWORDS
    from polarsdr.decoders.variant_file import VariantFile

    if args.variant_file is not None:
        VariantFile.read(args.variant_file).load()
    entries: dict[str, dict[str, Any]] = {
        name: {
            "summary": variant.summary,
            "nodes": variant.nodes,
            "arithmetic": variant.arithmetic,
            "parameters": variant.keywords,
        }
        for name, variant in registry.VARIANTS.items()
    }
    entries[registry.ADAPTIVE] = entries["fast-sscl"] | {
        "summary": registry.ADAPTIVE_SUMMARY,
        "nodes": ("fast", "bit"),
        "parameters": registry.ADAPTIVE_KEYWORDS,
    }
    if args.name is not None:
        entries = {args.name: entries[checks.choice("decoder", args.name, entries)]}
    if args.json:
        decoders = [{"name": name, **entry} for name, entry in entries.items()]
        print(json.dumps({"decoders": decoders, "common_parameters": COMMON_KEYWORDS}))
        return 0
    for name, entry in entries.items():
        defaults = f"({entry['arithmetic']}; nodes: {' or '.join(entry['nodes'])})"
        _print_entry(name, f"{entry['summary']} {defaults}", entry["parameters"])
    _print_entry("all of them", "take these too.", COMMON_KEYWORDS)
    return 0


def _print_entry(name: str, summary: str, parameters: dict[str, str]) -> None:
    lines = [(f"{name:<14} ", summary)]
    lines += [(f"{'':15}{key:<19} ", meaning) for key, meaning in parameters.items()]
    for label, text in lines:
        filled = textwrap.fill(text, 100, initial_indent=label, subsequent_indent=" " * len(label))
        print(filled or label.rstrip())
    print()
