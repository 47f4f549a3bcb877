"""The polar codes of 5G NR, to 3GPP TS 38.212."""

from polarsdr.code.nr.channels import DCI, PBCH, UCI
from polarsdr.nr.blind import BlindDecoder
from polarsdr.nr.mib import Broadcast

__all__ = ["DCI", "PBCH", "UCI", "BlindDecoder", "Broadcast"]
