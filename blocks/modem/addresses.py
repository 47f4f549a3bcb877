"""The addresses at which programs reach the modem."""

from polarsdr.io.packets.addresses import scheme_of

_ADVICE = (
    "give --kiss kiss://127.0.0.1:8001 for both directions, or a pair of addresses such as "
    "--input udp://127.0.0.1:5000 --output udp://127.0.0.1:5001"
)


def address_for(option: str, address: str | None, kiss: str | None) -> str:
    """Return the address of one direction: the KISS port if there is one, and else `address`.

    `option` is "input" or "output". `kiss` may be a port alone, which is on loopback, or HOST:PORT
    with or without kiss:// or tcp:// before it.
    """
    if kiss is None:
        if address is None:
            raise ValueError(f"the modem has no {option}: {_ADVICE}")
        if scheme_of(address) in (None, "folder"):
            raise ValueError(f"the modem's {option} cannot be a file or a folder: {_ADVICE}")
        return address
    if address is not None:
        raise ValueError(f"--kiss serves both directions: leave out --{option}")
    if scheme_of(kiss) not in (None, "kiss", "tcp"):
        raise ValueError(f"--kiss takes a TCP port, such as kiss://127.0.0.1:8001, not {kiss}")
    place = kiss.rpartition("://")[2]
    return f"kiss://127.0.0.1:{place}" if place.isdigit() else f"kiss://{place}"
