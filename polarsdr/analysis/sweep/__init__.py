"""Monte Carlo sweeps of error rate and work over Eb/N0 and decoders."""
