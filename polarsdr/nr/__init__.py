"""5G NR: the polar codes of 3GPP TS 38.212, and a receiver of PBCH and PDCCH from IQ.

The codes themselves lie in `polarsdr.code.nr`. The receiver starts at `receiver.CellReceiver`:
`cell_search` finds SS/PBCH blocks (SSBs), `beam` tracks each and decodes its MIB, `pdcch` monitors
CORESET#0, and `crystal` measures the radio's frequency error.
"""

from polarsdr.code.nr.channels import DCI, PBCH, UCI
from polarsdr.nr.blind import BlindDecoder
from polarsdr.nr.mib import Broadcast

__all__ = ["DCI", "PBCH", "UCI", "BlindDecoder", "Broadcast"]
