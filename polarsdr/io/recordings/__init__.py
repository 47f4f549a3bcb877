"""Reads and writes recordings of samples as streams, so memory does not grow with their length.

`reader` and `writer` are the entry points. `opening` unpacks a file and picks its format's module,
which returns the plain samples with a `layout.RecordingLayout`. The tests use files written by GNU
Radio and sigmf-python; most other headers follow their programs' source.
"""
