"""Looks for an error floor in the lane engine's integers, against floating point on the same noise.

The floating-point engine is slow, so it gets only the frames that SC or the lane engine gets wrong.
Its count is therefore a lower bound, which can only make the lane engine look worse.
"""

import argparse

import numpy as np

from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames

BATCH = 2000


def wrong(decoder: Decoder, payloads: np.ndarray, llrs: np.ndarray) -> np.ndarray:
    return (decoder.decode(llrs).bits != payloads).any(axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("list_size", type=int)
    parser.add_argument("ebn0", type=float)
    parser.add_argument("frames", type=int)
    args = parser.parse_args()
    code, rng = PolarCode(), np.random.default_rng(0)
    sc = Decoder(code, "sc")
    lanes, floats = (
        Decoder(code, "fast-sscl", list_size=args.list_size, engine=engine)
        for engine in ("lanes", "reference")
    )
    lane_errors = float_errors = 0
    for first in range(0, args.frames, BATCH):
        payloads, llrs = noisy_frames(code, args.ebn0, min(BATCH, args.frames - first), rng)
        lost = wrong(lanes, payloads, llrs)
        hard = lost | wrong(sc, payloads, llrs)
        lane_errors += lost.sum()
        float_errors += wrong(floats, payloads[hard], llrs[hard]).sum()
    print(f"{args.frames:,} frames: {lane_errors} errors in integers, {float_errors} in floats")


if __name__ == "__main__":
    main()
