"""The stages of `sdr-modem`: a receive chain and a transmit chain in one process.

    radio -> carrier sense -> receiver -> decoder -> deframer -> output
                  | busy, tail                          | stations heard
    packets -> channel access -- Grant --> transmitter -> radio

The chains share a `StationState` and one `KissServer`. `ChannelAccess` is a source, so it can wait
for the channel without blocking its chain. Its `Grant` lets the transmitter take packets for one
burst. Receipts run back from the radio: `Sent` and `Unsent` count samples, and the transmitter
turns them into one `Departed` for each packet, which answers ACKMODE.

A station recognises its own frames by their numbers, and other stations by their runs
(`polarsdr.link.stations`), so neither needs a link id.
"""
