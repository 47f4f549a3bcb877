"""Text from users, files and the air, made harmless for a terminal."""

from typing import Any, TextIO


def printable(text: object) -> str:
    r"""Return the text on one line, with each control character escaped, such as \x1b."""
    if (text := str(text)).isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def printable_lines(text: object) -> str:
    """Return the text with its control characters escaped, except for line breaks."""
    return "\n".join(map(printable, str(text).split("\n")))


class PrintableStream:
    """A text stream that escapes control characters, except for line breaks."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        """Write the escaped text, and return the length of the original."""
        self._stream.write(printable_lines(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
