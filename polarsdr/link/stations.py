"""The stations that were heard, and the fastest mode that reaches them all."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from polarsdr.link import format2
from polarsdr.link.message import Reading

MAX_STATIONS = 100  # in the table, which forgets the longest silent
LATELY_S = 300.0  # a station that was heard within this time has a say in the mode
# Two stations that have faded away from each other in a fast mode meet again after this.
_SILENCE_S = 30.0
#: The Es/N0 in dB at which each mode loses 1% of its short frames, from the most robust mode up.
NEEDED_DB = {"bpsk-1/4": -3.7, "bpsk-1/2": -0.6, "qpsk-1/2": 1.9, "qpsk-3/4": 4.9}
_MARGIN_DB = 3.0  # for fading, and since the way back may be weaker
_SMOOTHING_FRAMES = 4  # the time constant of a station's mean Es/N0
_FAILURES_IN_A_ROW = 3  # fewer may be a collision


class Origin(NamedTuple):
    """What a payload says of its sender."""

    run: int | None = None
    number: int | None = None  # of a data frame of that run
    link_id: str | None = None
    endings: int = 0  # how many messages the frame completes


def origin_of(payload: bytes | None) -> Origin:
    """The origin of a good frame of a mode, from its payload, or of link format 0 from None.

    Only link format 2 says anything of its sender.
    """
    if payload is None:
        return Origin()
    kind = format2.kind_of(payload)
    if kind == format2.DATA and (data := format2.parse_data(payload)):
        endings = sum(ends for _, ends in data.pieces)
        return Origin(format2.run_of(data.number), data.number, data.link_id, endings)
    if kind == format2.REPAIR and (repair := format2.parse_repair(payload)):
        return Origin(format2.run_of(repair.first), repair.first)
    if kind == format2.FILE and (shard := format2.parse_file(payload)):
        *_, sending = shard
        return Origin(sending.run, endings=sending.ends)
    return Origin()


@dataclass
class _StationRecord:
    last: Reading
    esn0_db: float  # smoothed
    heard_at: float = 0.0
    link_id: str | None = None
    frames: int = 0
    messages: int = 0


class Stations:
    """A table of the stations heard. They are told apart by their runs, so they need no id.

    `now` is in seconds on any steady clock.
    """

    def __init__(self) -> None:
        self._stations: dict[int | None, _StationRecord] = {}  # the one heard last comes last
        self._failures = 0

    def note(self, origin: Origin, reading: Reading, now: float) -> None:
        """Record a good frame of another station."""
        stations, self._failures = self._stations, 0
        station = stations.pop(origin.run, None) or _StationRecord(reading, reading.esn0_db)
        if origin.link_id not in (None, station.link_id):
            station.link_id = origin.link_id
            for run in [run for run, each in stations.items() if each.link_id == origin.link_id]:
                earlier = stations.pop(run)  # it has started again
                station.frames += earlier.frames
                station.messages += earlier.messages
        station.last, station.heard_at = reading, now
        station.esn0_db += (reading.esn0_db - station.esn0_db) / _SMOOTHING_FRAMES
        station.frames += 1
        station.messages += origin.endings
        stations[origin.run] = station
        if len(stations) > MAX_STATIONS:
            del stations[next(iter(stations))]

    def note_failure(self) -> None:
        """Record a frame of a mode that did not decode."""
        self._failures += 1

    def recent_runs(self, now: float) -> list[int]:
        """The runs that were heard in the last five minutes. Only link format 2 has runs."""
        heard = self._stations.items()
        return [run for run, each in heard if run is not None and now - each.heard_at <= LATELY_S]

    def best_mode(self, now: float) -> str:
        """The fastest mode that the weakest recent station supports, with a margin.

        It is the most robust one while no station is heard, or several frames in a row have failed.
        """
        (robust, *faster), heard = NEEDED_DB, self._lately(now)
        if (
            not heard
            or now - heard[-1].heard_at > _SILENCE_S
            or self._failures >= _FAILURES_IN_A_ROW
        ):
            return robust
        weakest = min(min(each.esn0_db, each.last.esn0_db) for each in heard)
        return [robust, *(mode for mode in faster if NEEDED_DB[mode] + _MARGIN_DB <= weakest)][-1]

    def table(self) -> list[dict[str, Any]]:
        """A dictionary for JSON for each station, the latest first."""
        return [
            {
                "link_id": station.link_id,
                "run": None if run is None else f"{run:04x}",
                "last_heard": round(station.last.time, 3),
                "frames": station.frames,
                "messages": station.messages,
                "mode": station.last.mode,
                "esn0_db": round(station.esn0_db, 1),
                "level_dbfs": round(station.last.level_dbfs, 1),
                "offset_hz": round(station.last.offset_hz),
            }
            for run, station in reversed(self._stations.items())
        ]

    def _lately(self, now: float) -> list[_StationRecord]:
        return [each for each in self._stations.values() if now - each.heard_at <= LATELY_S]
