"""The phase tracker's grid, for Python and for the kernel."""

PHASES = 32  # around the circle
