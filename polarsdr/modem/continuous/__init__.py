"""Anyone's BPSK: a continuous demodulator, and a framer for the user's own sync word."""
