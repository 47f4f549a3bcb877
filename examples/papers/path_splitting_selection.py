"""Gao, Liu, Dai and Han: Path Splitting Selecting Strategy-Aided SCL Algorithm for Polar Codes.

Figures 1 and 3 to 5: python examples/papers/path_splitting_selection.py figure.png [EFFORT]

The decoders use fast nodes without early exit, and polarsdr's default θ. Cycles are `pss_cycles`.
For Fast-SSCL they are its time steps, with a Rep node charged two.
"""

import argparse
import math

from matplotlib.figure import Figure

from polarsdr import PolarCode, simulate

CODE = PolarCode(1024, 512, "crc16")  # this paper's rate leaves the CRC out
# Fast-SSCL decides as CA-SCL does. The paper counts every step of a Rate-1 node.
VARIANTS = {"CA-SCL (fast)": "fast-sscl", "PSS-SS": "pss-ss", "PSS-DS": "pss-ds"}
LIST_SIZES = (2, 4, 16)
BAR_WIDTH = 0.27


def decoders(variants: dict[str, str], list_sizes: tuple[int, ...]) -> dict[str, str]:
    """Name a decoder for each variant and list size."""
    return {
        f"{name}, L = {size}": f"{variant}:list_size={size},early_exit=false"
        for size in list_sizes
        for name, variant in variants.items()
    }


def main(path: str, effort: float) -> None:
    """Draw the figure to `path`. `effort` multiplies the errors and frames of each point."""
    figure = Figure((11, 8), layout="constrained")
    genie, errors, cycles, sorts = figure.subplots(2, 2).flat
    size = {"min_errors": math.ceil(100 * effort), "max_frames": math.ceil(3e5 * effort)}
    bound = {"CA-SCL": "fast-sscl", "genie": "genie-scl"}
    for axes, title, each, levels in (
        (genie, "Fig. 1: the genie", decoders(bound, (2, 4)), "1.5:2.25:0.25"),
        (errors, "Fig. 3", decoders(VARIANTS, LIST_SIZES), "1.5:2.5:0.25"),
    ):
        sweep = simulate(CODE, each, ebn0=levels, **size)
        sweep.draw(axes)
        axes.set_title(title)
        print(sweep)

    at = {point["decoder"]: point for point in sweep.points if point["ebn0"] == 2.25}
    # The paper charges a Rep node two cycles, and `time_steps` one. At L = 2, PSS-SS is Fast-SSCL.
    reps = at["PSS-SS, L = 2"]["pss_cycles"] - at["PSS-SS, L = 2"]["time_steps"]
    for index, name in enumerate(VARIANTS):
        points = [at[f"{name}, L = {size}"] for size in LIST_SIZES]
        counts = [point["pss_cycles"] or point["time_steps"] + reps for point in points]
        places = [place + BAR_WIDTH * (index - 1) for place in range(len(LIST_SIZES))]
        cycles.bar_label(cycles.bar(places, counts, BAR_WIDTH, label=name), fmt="%.0f")
        sorts.bar_label(
            sorts.bar(places, [p["sorts"] for p in points], BAR_WIDTH, label=name), fmt="%.0f"
        )
    cycles.set(title="Fig. 4: 2.25 dB", ylabel="Clock cycles per frame")
    sorts.set(title="Fig. 5: 2.25 dB", ylabel="Sorts per frame")
    for axes in (cycles, sorts):
        axes.set_xticks(range(len(LIST_SIZES)), [f"L = {size}" for size in LIST_SIZES])
    for axes in figure.axes:
        axes.legend(fontsize="small")
    figure.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", help="of the figure")
    parser.add_argument("effort", type=float, nargs="?", default=1.0, help="scales the frames")
    main(**vars(parser.parse_args()))
