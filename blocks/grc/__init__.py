"""Blocks for GNU Radio Companion, and their installer."""
