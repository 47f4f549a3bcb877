from polarsdr.stream.batches import DecodedFrames

def frame_table(batch: DecodedFrames) -> tuple[bytes, int]:
    """An entry for each frame that was not shed, and the bytes of payload in each."""
