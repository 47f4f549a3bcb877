"""Users' small files, in whatever encoding their editor saved them."""

from pathlib import Path

_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def read_bounded(path: Path, max_bytes: int) -> bytes:
    """Raises `ValueError` with a message that is to follow the file's name."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise ValueError(f"cannot read it: {error.strerror}") from None
    if len(data) > max_bytes:
        raise ValueError(f"it is larger than {max_bytes >> 20} MiB")
    return data


def decoded(data: bytes) -> str:
    import charset_normalizer  # it takes a while to load

    # Tables of numbers and source code look messy to it, so no mess rules an encoding out.
    match = charset_normalizer.from_bytes(data, threshold=100, cp_isolation=_ENCODINGS).best()
    if match is None:
        raise ValueError("it is not text: save it as UTF-8")
    return str(match)
