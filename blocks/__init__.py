"""The sources, blocks and sinks of flowgraphs."""
