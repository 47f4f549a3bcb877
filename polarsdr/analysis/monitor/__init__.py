"""A live page about a running receiver."""
