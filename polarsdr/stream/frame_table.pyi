from polarsdr.stream.batches import DecodedFrames

def frame_table(batch: DecodedFrames) -> tuple[bytes, int]:
    """A `FrameHead` and a payload for each frame that was not shed, and each payload's bytes."""
