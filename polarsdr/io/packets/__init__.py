"""Whole messages to and from other programs: UDP, KISS, ZeroMQ and folders.

A `PacketInlet` is a socket that packets arrive at. One `SendQueue` reads any of them in a thread,
stamps each packet and bounds its delay. A `PacketOutlet` never blocks: `PacketOutput` in
`polarsdr.blocks.packet_output` decides whether to wait for a reader.
"""
