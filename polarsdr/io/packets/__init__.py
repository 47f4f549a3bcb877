"""Whole messages to and from other programs: UDP, KISS, ZeroMQ and folders."""
