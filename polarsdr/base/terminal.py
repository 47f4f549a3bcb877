"""Text from users, files and the air, made harmless for a terminal."""


def printable(text: object) -> str:
    r"""The text on one line, with each control character written out, such as \x1b."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def printable_lines(text: object) -> str:
    """The same, with its line breaks kept."""
    return "\n".join(map(printable, str(text).split("\n")))
