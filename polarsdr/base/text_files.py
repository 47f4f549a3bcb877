"""Users' small files, in whatever encoding their editor saved them."""

from pathlib import Path

_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def read_bounded(path: Path, max_bytes: int) -> bytes:
    """Read a file of at most `max_bytes`. A `ValueError`'s text is to follow the file's name."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise ValueError(f"cannot read it: {error.strerror}") from None
    if len(data) > max_bytes:
        raise ValueError(f"it is larger than {max_bytes >> 20} MiB")
    return data


def decoded(data: bytes) -> str:
    """Decode text in UTF-8, UTF-16, UTF-32 or Windows-1252. Binary data raises `ValueError`."""
    import chardet  # it takes a quarter of a second to load

    detected = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)
    encoding = detected["encoding"]
    if encoding is None:
        raise ValueError("it is not text: save it as plain text, in UTF-8")
    return data.decode(encoding, errors="replace")
