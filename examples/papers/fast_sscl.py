"""Hashemi, Condo and Gross: Fast Simplified Successive-Cancellation List Decoding of Polar Codes.

Figure 3 and Table I: python examples/papers/fast_sscl.py figure.png [EFFORT]

Both decoders of Figure 3 are adaptive, to reach low error rates. Table I is exact with an order
from density evolution and one fitted swap at rate ¼. With the Gaussian approximation used here,
rate ¾ is exact and the others are within about 5 %.
"""

import argparse
import math

import numpy as np
from matplotlib.figure import Figure

from polarsdr import Decoder, PolarCode, simulate

CODE = PolarCode(1024, 860, "crc32", design_ebn0=2)
# Only frames that shorter lists fail get the list of 128, which brings low rates within reach.
DECODERS = {
    "Fast-SSCL, L = 128": "adaptive:schedule=[1,8,128]",
    "at most two flips": "adaptive:schedule=[1,8,128],max_flips=2",
}
LIST_SIZES = (2, 4, 8, 16, 32)


def time_steps(k: int, variant: str, list_size: int) -> int:
    """Count a frame's time steps. The paper ranks the bits once, for 2 dB and rate ½."""
    code = PolarCode(1024, k, None, design_ebn0=2 + 10 * math.log10(512 / k))
    decoder = Decoder(code, variant, list_size=list_size, early_exit=False)
    return decoder.decode(np.ones(1024)).stats["time_steps"]


def main(path: str, effort: float) -> None:
    """Draw the figure to `path`. `effort` multiplies the errors and frames of each point."""
    size = {"min_errors": math.ceil(100 * effort), "max_frames": math.ceil(5e6 * effort)}
    sweep = simulate(CODE, DECODERS, ebn0="3.5:4.75:0.25", **size)
    print(sweep)
    for curve in sweep.thresholds(2e-5):
        if curve["level"]:
            print("{decoder} reaches {fer:g} at {level:.2f} dB".format(**curve))

    figure = Figure((12, 4), layout="constrained")
    frames, bits, steps = figure.subplots(1, 3)
    sweep.draw(frames, "fer")
    sweep.draw(bits, "ber")
    for k, colour in ((256, "C0"), (512, "C1"), (768, "C2")):
        for label, dashes in (("SCL", ":"), ("SSCL", "--"), ("Fast-SSCL", "o-")):
            counts = [time_steps(k, label.lower(), list_size) for list_size in LIST_SIZES]
            name = f"{label}, rate {k / 1024:g}"
            steps.plot(list(map(str, LIST_SIZES)), counts, dashes, color=colour, label=name)
            print(name, counts)
    frames.set_title("Fig. 3: (1024, 860) with CRC-32")
    steps.set(title="Table I: n = 1024", xlabel="List size", ylabel="Time steps", ylim=0)
    frames.legend()
    steps.legend(fontsize="x-small", ncols=2, loc="center")
    figure.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", help="of the figure")
    parser.add_argument("effort", type=float, nargs="?", default=1.0, help="scales the frames")
    main(**vars(parser.parse_args()))
