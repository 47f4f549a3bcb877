"""The integer engine, with a path in each 16-bit lane of a vector."""
