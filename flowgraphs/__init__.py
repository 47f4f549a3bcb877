"""The shipped flowgraph files, and the loader that makes a `Flowgraph` of any such file."""
