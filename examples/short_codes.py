"""Three codes of 64 bits in 128, beside the normal approximation.

python examples/short_codes.py figure.pdf [ERRORS_A_POINT]
"""

import argparse

from polarsdr import PolarCode, simulate

CODES = {
    "CRC-aided polar": PolarCode(128, 64, "crc6", construction="5g"),
    "PAC": PolarCode(128, 64, None, construction="rm", convolution=(1, 0, 1, 1, 0, 1, 1)),
    "Reed-Muller": PolarCode(128, 64, None, construction="rm"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", help="of the figure")
    parser.add_argument("errors", type=int, nargs="?", default=200, help="for each point")
    args = parser.parse_args()
    sweep = simulate(CODES, "fast-sscl", list_size=32, ebn0="1:3.5:0.5", min_errors=args.errors)
    print(sweep)
    sweep.plot(args.path, show=["normal"], labels={"title": "(128, 64), list of 32"})
