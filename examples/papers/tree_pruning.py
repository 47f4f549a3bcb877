"""Chen, Li, Shen, Jin and Tse: Reduce the Complexity of List Decoding by Tree-Pruning.

Figures 5 to 8: python examples/papers/tree_pruning.py figure.png [EFFORT]

The decoders work bit by bit in exact arithmetic. Pruning by distance from the best path stands in
for the paper's earlier scheme, and its bound on descendants (bound=true) changes nothing. Savings
are against CA-SCL's real work. Against the nominal L·n·log₂ n, which ignores that the list starts
with one path, they are larger.
"""

import argparse
import math

from matplotlib.figure import Figure

from polarsdr import PolarCode, simulate

# The CRC lies inside the 512 bits, and Eb/N0 counts it. The design's Eb/N0 is per payload bit.
CODE = PolarCode(1024, 496, "crc16", design_ebn0=1.5 + 10 * math.log10(512 / 496))
EXACT = "nodes=bit,arithmetic=exact"
FULL = "CA-SCL, L = 32"
DECODERS = {f"CA-SCL, L = {size}": f"scl:list_size={size},{EXACT}" for size in (32, 16, 8)} | {
    "Ptol = 1e-5": f"prune-dynamic:ptol=1e-5,{EXACT}",
    "distance δ = 12": f"prune-delta:delta=12,{EXACT}",
}
SHARES = {"Ptol = 0.1 × FER": 0.1, "Ptol = FER": 1.0}
TOLERANCES = (1e-4, 1e-3, 1e-2, 1e-1)


def main(path: str, effort: float) -> None:
    """Draw the figure to `path`. `effort` multiplies the errors and frames of each point."""

    def measure(decoders, ebn0, **more):
        size = {"min_errors": math.ceil(100 * effort), "max_frames": math.ceil(5e4 * effort)}
        sweep = simulate(
            CODE, decoders, ebn0=ebn0, list_size=32, rate_includes_crc=True, **size | more
        )
        print(sweep)
        return sweep

    figure = Figure((11, 7.5), layout="constrained")
    *panels, losses = figure.subplots(2, 2).flat
    sweep = measure(DECODERS, "1:1.75:0.25")
    full = [point for point in sweep.points if point["decoder"] == FULL]
    following = [  # these tolerances follow the full list's error rate, so each point is a sweep
        measure(
            {
                name: f"prune-dynamic:ptol={share * at['fer']},{EXACT}"
                for name, share in SHARES.items()
            },
            at["level"],
        ).points
        for at in full
    ]
    for number, axes, column in zip(
        (5, 6, 7), panels, ("fer", "llr_updates", "copies"), strict=True
    ):
        for curve, look in zip(zip(*following, strict=True), ("k+-", "kx--"), strict=True):
            levels, values = ([point[key] for point in curve] for key in ("level", column))
            axes.plot(levels, values, look, label=curve[0]["decoder"])
        sweep.draw(axes, column)
        axes.set_title(f"Fig. {number}")
    panels[0].legend(fontsize="small")

    pruned = [f"prune-dynamic:ptol={ptol},{EXACT}" for ptol in TOLERANCES]
    *points, _ = measure(pruned, 1.5, baseline=DECODERS[FULL]).points
    added = [(point["frames_lost"] - point["frames_won"]) / point["frames"] for point in points]
    losses.plot(TOLERANCES, [point["fer"] for point in points], "o-", label="frame error rate")
    losses.plot(TOLERANCES, [rate if rate > 0 else math.nan for rate in added], "s-", label="loss")
    losses.loglog(TOLERANCES, TOLERANCES, "k:", label="tolerated loss")
    losses.set(title="Fig. 8: 1.5 dB", xlabel="Ptol", ylabel="Frame error rate")
    losses.legend()
    figure.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", help="of the figure")
    parser.add_argument("effort", type=float, nargs="?", default=1.0, help="scales the frames")
    main(**vars(parser.parse_args()))
