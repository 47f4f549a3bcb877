"""Batches, blocks and the runner that joins them."""
