"""What the receiver asks a decoder to do."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.embedding import Code
from polarsdr.code.nr.channels import DCI, PBCH
from polarsdr.decoders.decoder import Decoder
from polarsdr.modem.dsp.iq import IQ


@dataclass
class Job:
    """Whoever takes it sets `bits`, if the CRC passes, before asking for the next."""

    code: Code
    llrs: NDArray[np.float32]
    points: IQ
    pci: int
    start: float  # its first sample, and its last
    end: float
    offset_hz: float
    snr_db: float
    level_dbfs: float
    bits: NDArray[np.uint8] | None = None


@cache
def pbch_code() -> PBCH:
    return PBCH()


@lru_cache(maxsize=1024)
def dci_code(bits: int, level: int, rnti: int) -> DCI:
    return DCI(bits, 108 * level, rnti)


def decode_all(jobs: Iterable[Job]) -> None:
    """With nr-rx's default decoder, for those who need no flowgraph."""
    for job in jobs:
        result = _decoder(job.code).decode(job.llrs)
        job.bits = result.bits if result.crc_ok else None


@lru_cache(maxsize=64)
def _decoder(code: Code) -> Decoder:
    return Decoder(code, list_size=32)
