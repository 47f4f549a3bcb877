import numpy as np

from polarsdr.io.zmq.tagged_stream import Tags
from polarsdr.stream.batches import Samples

def copied_samples(
    memory: memoryview, dtype: np.dtype, index: int, arrival: float, tags: Tags
) -> Samples:
    """A batch that follows on from the one before, with an aligned copy of these bytes."""
