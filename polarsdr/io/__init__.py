"""Sockets, radios and files."""
