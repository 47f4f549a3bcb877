MAGIC: bytes
MAX_TAG_PARTS: int

Tags = tuple[tuple[int, int], ...]

def pack_header(index: int, tags: Tags = ()) -> bytes:
    """The header of a message whose first sample has this stream index."""

def parse_header(message: bytes | memoryview) -> tuple[int, int, Tags]:
    """The first sample's stream index, where the samples start, and the `payload_bytes` tags.

    Other tags are skipped. Raises `ValueError`.
    """
