"""Polar codes: construction, CRCs, encoding and the decoding tree."""
