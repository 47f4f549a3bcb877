"""Whether two measured error rates could be the same."""

import math

DEVIATIONS = 3


def agrees(errors, frames, other_errors, other_frames):
    """Within three standard deviations of their difference, which both samples make."""
    pooled = (errors + other_errors) / (frames + other_frames)
    deviation = math.sqrt(pooled * (1 - pooled) * (1 / frames + 1 / other_frames))
    return abs(errors / frames - other_errors / other_frames) <= DEVIATIONS * deviation
