"""Zhang and others: A Split-Reduced Successive Cancellation List Decoder for Polar Codes.

Figures 5 to 8: python examples/papers/split_reduced.py figure.png [EFFORT]

The code is (256, 128) without a CRC. The decoders work bit by bit in exact arithmetic, with L = 8.
"""

import argparse
import math

import numpy as np
from matplotlib.figure import Figure

from polarsdr import Decoder, PolarCode, simulate

CODE = PolarCode(256, 128, None)
# The CRC lies inside the 128 bits, and Eb/N0 counts it.
WITH_CRC = PolarCode(256, 104, "crc24b", info_positions=CODE.info_positions)
OMEGAS = (30, 45, 60)
EXACT = "nodes=bit,arithmetic=exact"


def live_paths(ebn0: float, omega: int, frames: int) -> np.ndarray:
    """Return the mean number of live paths after each unfrozen bit."""
    rng, variance = np.random.default_rng(0), 10 ** (-ebn0 / 10)
    words = CODE.encode(rng.integers(0, 2, (frames, CODE.k), np.uint8))
    llrs = 2 * rng.normal(1 - 2.0 * words, math.sqrt(variance)) / variance
    decoder = Decoder(CODE, "esr-scl", omega=omega, nodes="bit", arithmetic="exact", ebn0=ebn0)
    return decoder.trace(llrs).live_paths.mean(axis=0)[CODE.info_positions]


def main(path: str, effort: float) -> None:
    """Draw the figure to `path`. `effort` multiplies the errors and frames of each point."""
    figure = Figure((11, 7.5), layout="constrained")
    errors, at_2_db, at_3_db, by_level = figure.subplots(2, 2).flat
    decoders = {f"ESR-SCL, ω = {omega}": f"esr-scl:omega={omega},{EXACT}" for omega in OMEGAS}
    decoders |= {"SR-SCL, ω = 45": f"sr-scl:omega=45,{EXACT}", "SCL": f"scl:{EXACT}"}
    size = {"min_errors": math.ceil(1000 * effort), "max_frames": math.ceil(3e5 * effort)}
    for code, each in ((CODE, decoders), (WITH_CRC, {"CRC-aided SCL": f"scl:{EXACT}"})):
        sweep = simulate(code, each, ebn0="1:3:0.5", rate_includes_crc=True, **size)
        sweep.draw(errors)
        print(sweep)
    errors.set_title("Fig. 5: (256, 128), L = 8")

    panels = (
        (at_2_db, "Fig. 6: 2 dB", {f"ω = {omega}": (2, omega) for omega in OMEGAS}),
        (at_3_db, "Fig. 7: 3 dB", {f"ω = {omega}": (3, omega) for omega in OMEGAS}),
        (by_level, "Fig. 8: ω = 45", {f"{ebn0} dB": (ebn0, 45) for ebn0 in (1, 2, 3)}),
    )
    for axes, title, curves in panels:
        for name, (ebn0, omega) in curves.items():
            axes.plot(live_paths(ebn0, omega, math.ceil(2000 * effort)), label=name)
        axes.set(title=title, xlabel="Unfrozen bit", ylabel="Mean paths after pruning", ylim=(0, 8))
    for axes in figure.axes:
        axes.legend()
    figure.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", help="of the figure")
    parser.add_argument("effort", type=float, nargs="?", default=1.0, help="scales the frames")
    main(**vars(parser.parse_args()))
