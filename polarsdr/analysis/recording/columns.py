"""The columns of a recording, with their units and meanings, and the keys of its metadata.

The types are those of `polarsdr.stream.rows.ROW`, but for the columns that hold names. A folder's
files must agree, so any change to the columns is a new telemetry format.
"""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from polarsdr.base import checks

FORMAT_VERSION = 3
METADATA_KEY = "polarsdr"  # of the run's description, in a file's Parquet metadata
ANNOUNCED_KEY = "frames_announced"  # in a run's description, if its last rows were missed


class Column(NamedTuple):
    """What a column means. In an optional one, a row's NaN or -1 is stored as null."""

    meaning: str
    unit: str = ""
    is_optional: bool = False


#: The columns of telemetry format 1.
FIRST_COLUMNS = {
    "run": Column("identifies the run, as in its published messages"),
    "frame": Column("counts the run's rows from 0"),
    "time_ns": Column(
        "when the frame's last sample arrived, or was read from a file. With `--recorded-time`, "
        "when its first was recorded",
        "ns since 1970 UTC",
    ),
    "sample_index": Column("where the frame starts in the source's stream", "samples"),
    "samples_lost": Column(
        "lost since the row before; frames within the gap have no rows", "samples"
    ),
    "status": Column("`ok`, `failed` (its CRC) or `shed` (not decoded, for lack of time)"),
    "crc_ok": Column("true when `status` is `ok`"),
    "bit_errors": Column(
        "payload bits that differ from what was sent; null where that is unknown. A shed frame's "
        "bits are zeros",
        "bits",
        is_optional=True,
    ),
    "sequence": Column(
        "the link's frame number, or in 5G the cell's PCI; null without one", is_optional=True
    ),
    "message_flags": Column("on a radio link, 1 marks a message's first frame and 2 its last"),
    "esn0_db": Column(
        "estimated Es/N0; add 10·log10(n/k) for Eb/N0. Null where unknown", "dB", is_optional=True
    ),
    "offset_hz": Column(
        "the carrier's estimated frequency offset; null without a carrier", "Hz", is_optional=True
    ),
    "sync_quality": Column(
        "how well the sync word matched; null without one", "0 to 1", is_optional=True
    ),
    "decoder": Column(
        "the selected variant. Of a name that `set` gave, it holds the first 16 bytes"
    ),
    "list_size": Column("the list of the frame's last pass", "paths"),
    "effort": Column(
        "`full` (the selected decoder), `reduced` (a shorter list), `cheap` (the cheapest pass) "
        "or `none`"
    ),
    "reason": Column("why the frame got no more effort"),
    "latency_us": Column(
        "from the arrival of the last sample to publication; the sum of the next three", "µs"
    ),
    "waiting_us": Column("before decoding: queues, demodulation and LLRs", "µs"),
    "decoding_us": Column("in the decoder, along with the other frames of its batch", "µs"),
    "publishing_us": Column("after decoding", "µs"),
    "late": Column("published after the budget ran out; false for a shed frame"),
    "llr_updates": Column(
        "evaluations of f and g, over all live paths; n log₂ n for bit-level SC", "operations"
    ),
    "splits": Column("second children made", "paths"),
    "split_steps": Column("decisions with at least one split", "decisions"),
    "sorts": Column("decisions with more candidates than the list holds", "decisions"),
    "copies": Column("parents whose two children both survived", "paths"),
    "pruned": Column("candidates removed by the variant's own rule", "paths"),
    "dropped": Column("candidates removed because the list was full", "paths"),
    "mean_paths": Column("live paths, averaged over the unfrozen bits", "paths"),
    "peak_paths": Column("the most live paths at once", "paths"),
    "time_steps": Column(
        "the Fast-SSCL paper's clock: 2 for each internal node, 1 for each Rate-0 or Rep node, "
        "and 1 for each split step at a single bit or in a Rate-1 node",
        "steps",
    ),
    "pss_cycles": Column(
        "the path-splitting paper's clock, for `pss-ss` and `pss-ds` on fast nodes; otherwise 0",
        "cycles",
    ),
}
_ADDED_IN_2 = {
    "mode": Column("`format-0`, one of the packet link's modes, `pbch`, `pdcch`, or `none`"),
    "level_dbfs": Column(
        "the signal's power without the noise; null where unknown",
        "dB of full scale",
        is_optional=True,
    ),
    "confidence": Column(
        "the probability that the payload is right; null without `min_confidence`",
        "0 to 1",
        is_optional=True,
    ),
}
_ADDED_IN_3 = {
    "long_list_us": Column(
        "the part of `decoding_us` that went to this frame's long lists. A good frame that has "
        "some was rescued",
        "µs",
    ),
    "beam": Column("in 5G the SS/PBCH block's index; otherwise 0"),
    "frequency_hz": Column("the radio's frequency; null without one", "Hz", is_optional=True),
    "gain_db": Column("the radio's gain; null if it is automatic", "dB", is_optional=True),
    "ppm": Column(
        "the correction of the radio's oscillator; null without one", "ppm", is_optional=True
    ),
    "search_offset_hz": Column("the setting `offset`; null without one", "Hz", is_optional=True),
    "budget_us": Column("the latency budget; null without one", "µs", is_optional=True),
    "max_list_size": Column("the longest list that the decoder may use", "paths"),
    "changes": Column(
        "how often the settings have changed before this frame. It also steps for a variant's "
        "keyword"
    ),
}
#: By telemetry format, the columns that it added.
ADDED_COLUMNS = {2: _ADDED_IN_2, 3: _ADDED_IN_3}
#: All columns, in the order of a file.
COLUMNS = FIRST_COLUMNS | _ADDED_IN_2 | _ADDED_IN_3
OPTIONAL = tuple(name for name, column in COLUMNS.items() if column.is_optional)


def holds_older_format(folder: Path) -> bool:
    """Whether the folder's oldest file lacks columns that new files have."""
    parquet = checks.optional_module("pyarrow.parquet", "record")
    for path in sorted(folder.glob("[!._]*.parquet")):
        with suppress(OSError, ValueError):
            return set(FIRST_COLUMNS) <= set(parquet.read_schema(path).names) < set(COLUMNS)
    return False
