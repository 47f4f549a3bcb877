"""Install or remove the blocks for GNU Radio Companion, for this user alone."""

import argparse

from polarsdr.blocks.grc import install


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=["install", "remove"])
    parser.add_argument(
        "--python", metavar="PATH", help="GNU Radio's Python (default: the one that runs grcc)"
    )


def run(args: argparse.Namespace) -> int:
    gnuradio = install.find_gnuradio(args.python)
    if args.action == "remove":
        deleted = install.remove(gnuradio)
        print("\n".join(f"deleted {path}" for path in deleted) or "The blocks were not installed.")
        return 0
    for path in install.install(gnuradio):
        print(f"wrote {path}")
    print(
        f"The blocks run in GNU Radio {gnuradio.version}. Restart Companion, and look under "
        f"[polarsdr], or try:\n  gnuradio-companion {gnuradio.example}"
    )
    return 0
