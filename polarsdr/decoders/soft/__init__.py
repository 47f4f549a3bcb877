"""Beyond a list's best guess: candidates, soft output, and SC-flip's further attempts."""
