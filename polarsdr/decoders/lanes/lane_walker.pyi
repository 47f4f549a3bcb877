ADDRESS: int  # of its `Walker`
FRAMES_AT_ONCE: int
