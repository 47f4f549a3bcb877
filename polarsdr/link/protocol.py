"""Both ends of the link's protocol."""

from polarsdr.modem.link.fragmenter import checked_mode  # noqa: F401
