"""One HTML page about recordings and sweeps."""
