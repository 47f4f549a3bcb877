"""Install or remove the blocks for GNU Radio Companion, for this user alone.

The block descriptions and an example go to Companion's folder, and one module,
polarsdr_gnuradio.py, to your own site-packages of GNU Radio's Python. If a decoder then fails to
run there, the installation is undone. Removal keeps an example that you have changed.
"""

import argparse

from polarsdr.blocks.grc import install


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `polarsdr gnuradio`."""
    parser.add_argument("action", choices=["install", "remove"])
    parser.add_argument(
        "--python", metavar="PATH", help="GNU Radio's Python (default: the one that runs grcc)"
    )


def run(args: argparse.Namespace) -> int:
    """Install or remove the blocks, list the files, and return the exit status."""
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
