"""Ways to put samples through the 5G receiver."""

import numpy as np

from polarsdr import Flowgraph
from polarsdr.nr.jobs import decode_all
from polarsdr.nr.receiver import CellReceiver
from polarsdr.nr.synthesis import noise


def run(path, **options):
    """The summary of nr-rx on a recording."""
    return Flowgraph.load("nr-rx", input=path, publish="*", **options).run()


def heard(samples, rate, centre_hz, snr_db=15, pieces=1, seed=0):
    """A receiver after these samples with noise, cut into `pieces`, and its last search."""
    receiver = CellReceiver(rate, centre_hz)
    for piece in np.array_split(samples + noise(len(samples), rate, 15_000, snr_db, seed), pieces):
        decode_all(receiver.process(piece))
    decode_all(receiver.flush())
    return receiver


def followed(samples, rate, centre_hz, snr_db=15, seed=0, scs_hz=15_000):
    """Like `heard`, but quicker: one spacing, and no last search."""
    receiver = CellReceiver(rate, centre_hz, (scs_hz,))
    decode_all(receiver.process(samples + noise(len(samples), rate, scs_hz, snr_db, seed)))
    return receiver
