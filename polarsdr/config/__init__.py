"""Flowgraph files, and the options that change them."""
