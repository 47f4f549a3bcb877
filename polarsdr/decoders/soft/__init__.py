"""What a decoder knows beyond its best guess, and SC-flip, which needs the same walk."""
