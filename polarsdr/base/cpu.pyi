BUILT: list[str]

def supported() -> list[str]:
    """Return the instruction sets of this CPU, fastest first."""
