import numpy as np
from numpy.typing import NDArray

from polarsdr.code.embedding import Code
from polarsdr.stream.batches import DecodedFrames

def constant_payloads(code: Code) -> NDArray[np.uint8]:
    """The (0 to 2, k) payloads that a constant input of either sign passes as."""

class ConstantFrames:
    """Follows one code's frames in order, and counts in `refused` those that it takes for DC."""

    refused: int
    def __init__(self, code: Code) -> None: ...
    def check(self, frames: DecodedFrames, declared: NDArray[np.int32] | None) -> bool:
        """Mark as failed the frames that may be DC, and tell whether there were any.

        A frame with a constant payload stays good if its length was `declared` by the sender, if it
        is known to have been sent, if it has a clear sync word, or if it has the level and the
        noise of the last good frame.
        """
