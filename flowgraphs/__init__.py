"""The shipped flowgraphs, as TOML files to copy and edit."""
