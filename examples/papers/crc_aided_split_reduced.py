"""The paper on CRC-aided split-reduced SCL (CA-SR-SCL).

Figures 3 and 4: python examples/papers/crc_aided_split_reduced.py figure.png [EFFORT]

The decoders work bit by bit in min-sum, with L = 8. `split_gap` removes a path that is more than T
splits behind, as the paper's formula and listing do. For its one sentence that says "reaches T",
use split_gap = T − 1.
"""

import argparse
import math

from matplotlib.figure import Figure

from polarsdr import PolarCode, simulate

CODE = PolarCode(256, 128, None)
# The CRC lies inside the 128 bits, and Eb/N0 counts it. Without that, CA-SR-SCL loses 0.9 dB here,
# and with it the paper's conclusion.
WITH_CRC = PolarCode(256, 104, "crc24a", info_positions=CODE.info_positions)
EARLIER = {f"ESR-SCL, ω = {omega}": f"esr-scl:omega={omega},nodes=bit" for omega in (30, 60)}
PROPOSED = {f"CA-SR-SCL, T = {gap}": f"ca-sr-scl:split_gap={gap},nodes=bit" for gap in (3, 4, 5, 6)}


def main(path: str, effort: float) -> None:
    """Draw the figure to `path`. `effort` multiplies the errors and frames of each point."""
    figure = Figure((11, 4.5), layout="constrained")
    errors, paths = figure.subplots(1, 2)
    size = {"min_errors": math.ceil(1000 * effort), "max_frames": math.ceil(3e5 * effort)}
    for code, decoders in (
        (CODE, EARLIER | {"SCL": "scl"}),
        (WITH_CRC, PROPOSED | {"CA-SCL": "scl"}),
    ):
        sweep = simulate(code, decoders, ebn0="1:3:0.5", rate_includes_crc=True, **size)
        sweep.draw(errors)
        sweep.draw(paths, "mean_paths")
        print(sweep)
    errors.set_title("Fig. 3: n = 256, rate ½, L = 8")
    paths.set_title("Fig. 4")
    figure.legend(*errors.get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", help="of the figure")
    parser.add_argument("effort", type=float, nargs="?", default=1.0, help="scales the frames")
    main(**vars(parser.parse_args()))
