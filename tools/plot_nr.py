"""Plots the frame error rates of typical 5G NR codes, as `polarsdr simulate` measures them.

python tools/plot_nr.py docs/images/nr.png
"""

import argparse
import json
import subprocess
import sys

from matplotlib.figure import Figure

CODES = {
    "PBCH": "--code pbch",
    "DCI, 40 bits in 216": "--code dci --k 40 --n 216",
    "UCI, 64 bits in 200": "--code uci --k 64 --n 200",
    "UCI, 16 bits in 100": "--code uci --k 16 --n 100",
}
SWEEP = "--decoder sc --decoder fast-sscl --ebn0 0:5:0.5 --min-errors 200 --max-frames 1M --json"
FEWEST_ERRORS = 20  # in a point worth drawing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("output", help="the picture to write")
    args = parser.parse_args()

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for index, (name, options) in enumerate(CODES.items()):
        command = [sys.executable, "-m", "polarsdr", "simulate", *f"{options} {SWEEP}".split()]
        points = json.loads(subprocess.check_output(command))["points"]
        for decoder, style, label in (("fast-sscl", "o-", name), ("sc", "--", None)):
            curve = {
                point["ebn0"]: point["fer"]
                for point in points
                if point["decoder"] == decoder and point["frame_errors"] >= FEWEST_ERRORS
            }
            print(
                name, decoder, *(f"{ebn0:g} dB: {fer:.2g}" for ebn0, fer in curve.items()), sep=", "
            )
            axes.semilogy(curve.keys(), curve.values(), style, color=f"C{index}", label=label, ms=4)
    axes.set(xlabel="Eb/N0 per payload bit, dB", ylabel="frame error rate")
    axes.set_title("Fast-SSCL with a list of 8 (solid) and SC (dashed)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(args.output, dpi=90)


if __name__ == "__main__":
    main()
