"""Frozen sets and reliability orders from other programs' files."""
