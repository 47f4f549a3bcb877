"""The names of the values in a telemetry row's enumerated columns."""

from enum import IntEnum

from polarsdr.stream.row_layout import Effort, Reason, Status


class Mode(IntEnum):
    """The kind of a frame, for receivers that decode several kinds."""

    UNSET = 0
    FORMAT_0 = 1
    BPSK_1_4 = 2
    BPSK_1_2 = 3
    QPSK_1_2 = 4
    QPSK_3_4 = 5
    PBCH = 6
    PDCCH = 7


# The columns whose numbers stand for names.
NAMED_COLUMNS = {
    "status": [each.name.lower() for each in Status],
    "effort": [each.name.lower() for each in Effort],
    "reason": [each.name.lower() for each in Reason],
    "mode": [
        "none",
        *(each.name.lower().replace("_", "-", 1).replace("_", "/") for each in Mode if each),
    ],
}
