"""Three codes of 64 bits in 128, beside the normal approximation.

python examples/short_codes.py figure.pdf [ERRORS_A_POINT]
"""

import sys

from polarsdr import PolarCode, simulate

CODES = {
    "CRC-aided polar": PolarCode(128, 64, "crc6", construction="5g"),
    "PAC": PolarCode(128, 64, None, construction="rm", convolution=(1, 0, 1, 1, 0, 1, 1)),
    "Reed-Muller": PolarCode(128, 64, None, construction="rm"),
}

if __name__ == "__main__":
    errors = int(sys.argv[2]) if len(sys.argv) > 2 else 200
    sweep = simulate(CODES, "fast-sscl", list_size=32, ebn0="1:3.5:0.5", min_errors=errors)
    print(sweep)
    sweep.plot(sys.argv[1], show=["normal"], labels={"title": "(128, 64), list of 32"})
