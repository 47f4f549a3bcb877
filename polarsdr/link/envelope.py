"""The envelope: the sender's id and a file's name, which precede the user's bytes."""

MAX_ID_BYTES, MAX_NAME_BYTES = 32, 255
MAX_ENVELOPE_BYTES = 2 + MAX_ID_BYTES + MAX_NAME_BYTES
_NAMED = 0x80  # in the first byte, beside the length of the id


def checked_id(link_id: object) -> str | None:
    """Return a valid link id or None, and raise TypeError or ValueError for anything else."""
    if link_id is None:
        return None
    if not isinstance(link_id, str):
        raise TypeError(f"link_id must be text, not {link_id!r}")
    if not link_id.isprintable() or not 0 < len(link_id.encode()) <= MAX_ID_BYTES:
        raise ValueError(
            f"link_id must be 1 to {MAX_ID_BYTES} bytes of printable text: {link_id!r}"
        )
    return link_id


def envelope(link_id: str | None, name: str | None = None) -> bytes:
    """Encode an id, and for a file its name."""
    sender = (link_id or "").encode()
    if name is None:
        return bytes([len(sender)]) + sender
    encoded = name.encode(errors="replace")
    if len(encoded) > MAX_NAME_BYTES:
        raise ValueError(
            f"a name holds at most {MAX_NAME_BYTES} bytes, not {len(encoded)}: {name!r}"
        )
    return bytes([_NAMED | len(sender)]) + sender + bytes([len(encoded)]) + encoded


def parse_envelope(start: bytes) -> tuple[str | None, str | None, int]:
    """Decode the id, the name and the envelope's length, which may exceed that of `start`."""
    end = 1 + start[0] % _NAMED
    link_id = start[1:end].decode(errors="replace") or None
    if not start[0] & _NAMED:
        return link_id, None, end
    name_end = end + 1 + int.from_bytes(start[end : end + 1])
    return link_id, start[end + 1 : name_end].decode(errors="replace"), name_end


def may_be_of(link_id: str, start: bytes) -> bool:
    """Whether an envelope that begins with these bytes can hold this id."""
    if not start:
        return True
    given = bytes([start[0] % _NAMED]) + start[1:]
    return all(a == b for a, b in zip(given, envelope(link_id), strict=False))
