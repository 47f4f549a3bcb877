"""A receiver for any BPSK: `demodulate` makes soft symbols, and `frame_finder` makes frames."""
