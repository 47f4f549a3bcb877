"""The count of this process's writes."""

from pathlib import Path


def bytes_written() -> int:
    """The bytes that this process has written so far, as Linux counts them."""
    return int(Path("/proc/self/io").read_text().partition("wchar:")[2].split()[0])
