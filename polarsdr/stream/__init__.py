"""Batches, stages, and the runner that joins them.

A flowgraph's stages run in one thread, since handing a batch to another thread costs as much as
decoding several frames. The runner takes whatever has arrived and never waits to fill a batch, so
batches are small and quick under a light load, and large and cheap under a heavy one.
"""
