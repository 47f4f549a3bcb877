"""Run every variant on the same noise, and draw the plot of docs/measurements.md.

    python tools/compare_variants.py SWEEP_FOLDER docs/images

It runs `polarsdr simulate` into SWEEP_FOLDER, or resumes what is there, and prints the table.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

BASELINE = "fast-sscl"
FAMILIES = {
    "Full lists, and adaptive": ["sc", "scl", "sscl", "adaptive"],
    "Split-reduced": ["sr-scl", "esr-scl", "ca-sr-scl"],
    "Path-splitting selection": ["pss-ss", "pss-ds", "genie-scl"],
    "Tree pruning": ["prune-sum", "prune-dynamic", "prune-delta"],
}
FRAMES_AT = {1.0: 4_096, 1.5: 20_480, 2.0: 81_920, 2.5: 307_200}
MEASURES = {
    "fer": "frame error rate",
    "llr_updates": "LLR updates a frame",
    "sorts": "sorts a frame",
}
NAMES = [BASELINE, *(name for names in FAMILIES.values() for name in names)]


def simulate(folder: Path) -> dict[str, list[dict]]:
    """Each variant's points. All decode every frame, so that their errors compare directly."""
    curves: dict[str, list[dict]] = {name: [] for name in NAMES}
    for ebn0_db, frames in FRAMES_AT.items():
        options = {"ebn0": ebn0_db, "max-frames": frames, "min-errors": frames, "workers": 1}
        command = [sys.executable, "-m", "polarsdr", "simulate", "--json"]
        command += [f"--output={folder / str(ebn0_db)}", *(f"--decoder={name}" for name in NAMES)]
        command += [f"--{option}={value}" for option, value in options.items()]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
        for point in json.loads(printed)["points"]:
            curves[point["decoder"]].append(point)
    return curves


def plot_curves(curves: dict[str, list[dict]], path: Path) -> None:
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    grid = figure.subplots(len(MEASURES), len(FAMILIES), sharex=True, sharey="row")
    for column, (family, names) in zip(grid.T, FAMILIES.items(), strict=True):
        for axes, measure in zip(column, MEASURES, strict=True):
            wide = {"color": "0.75", "linewidth": 5}
            styles = {BASELINE: wide} | {
                name: {"marker": marker, "fillstyle": "none", "linewidth": 1}
                for name, marker in zip(names, "os^x", strict=False)
            }
            for name, style in styles.items():
                values = np.array([point[measure] for point in curves[name]])
                if measure == "fer":
                    values[values == 0] = np.nan
                axes.plot(list(FRAMES_AT), values, label=name, **style)
            axes.grid(alpha=0.3)
        column[0].set(title=family, yscale="log")
        column[0].legend(loc="lower left")
        column[-1].set_xlabel("Eb/N0, dB")
    for axes, title in zip(grid[:, 0], MEASURES.values(), strict=True):
        axes.set_ylabel(title)
    grid[1, 0].set_ylim(bottom=0)
    figure.suptitle("(1024, 512) with CRC-16, list of 8, each variant with its defaults")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("sweep", type=Path, help="the folder for the sweeps' results")
    parser.add_argument("images", type=Path, help="the folder for the plot")
    args = parser.parse_args()
    args.images.mkdir(parents=True, exist_ok=True)
    curves = simulate(args.sweep)
    plot_curves(curves, args.images / "variants.png")
    for name, points in curves.items():
        cells = [
            " / ".join(f"{point[measure] / unit:.{digits}f}" for point in points[1:])
            for measure, unit, digits in [
                ("frame_errors", 1, 0),
                ("llr_updates", 1000, 1),
                ("sorts", 1, 0),
                ("time_steps", 1, 0),
            ]
        ]
        print(f"| `{name}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
