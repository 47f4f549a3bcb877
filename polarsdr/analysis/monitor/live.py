"""Turns a receiver's snapshots into what the monitor's page shows."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.fields import field, has_crc, number_field
from polarsdr.analysis.monitor.panels import panels
from polarsdr.analysis.monitor.verdict import verdict
from polarsdr.base.terminal import printable

HISTORY_SECONDS = 60
STALE_AFTER_SECONDS = 1.3  # with a snapshot's period and the page's, within two seconds
GONE_AFTER_SECONDS = 10.0  # a receiver that is silent for less may only be busy
LATELY_SECONDS = 5.0  # for which a loss stays in the status, so that it can be read
PAUSE_SPACINGS = 2.5  # a longer wait for a frame, in the usual ones, means that they have stopped
# Readings cover the last second, or as far back as it takes to find some frames.
READING_SECONDS, LONGEST_READING_SECONDS, READING_FRAMES = 1.0, 10.0, 5
SPECTRUM_BINS = 512
SPECTRUM_MEMORY = 0.6
MAX_SAMPLES, MAX_SYMBOLS = 1 << 14, 1 << 10

COUNTS: tuple[str, ...] = ("frames", "frames_ok", "frames_failed", "frames_shed", "deadline_misses")
COUNTS += ("frames_reduced", "frame_errors")
_RISING_COUNTS = ("messages_complete", "messages_dropped", "frames_wanted")
MEANS = ("esn0_db", "offset_hz", "list_size", "llr_updates")
Moment = dict[str, Any]


class LiveState:
    """Times are seconds on any steady clock. A snapshot's fields may be missing or malformed."""

    def __init__(self, address: str | None) -> None:
        self._address = address
        self._moments: deque[Moment] = deque(maxlen=20 * HISTORY_SECONDS)
        self._totals: deque[tuple[float, dict[str, float]]] = deque(maxlen=20 * HISTORY_SECONDS)
        self._facts: dict[str, Any] = {}
        self._power: NDArray | None = None
        self._signal: dict[str, Any] = {}
        self._symbols: deque[list[float]] = deque(maxlen=MAX_SYMBOLS)
        self.heard_at = self._samples_at = -math.inf
        self._snapshots = 0

    def update(self, header: Mapping[str, Any], arrays: Mapping[str, NDArray], now: float) -> None:
        facts, earlier = _facts(header), self._facts
        if facts["run"] != earlier.get("run"):
            self._power, self._signal, earlier = None, {}, {}
            self._symbols.clear()
            self._moments.clear()
            self._totals.clear()
            self._samples_at = -math.inf
        self._facts, self.heard_at = facts, now
        self._snapshots += 1
        # While nothing arrives, snapshots repeat the last samples and symbols.
        if facts["samples"] and facts["samples"] != earlier.get("samples"):
            self._samples_at = now
            self._note_samples(arrays.get("samples", np.zeros(0))[-MAX_SAMPLES:])
        self._note_totals(now)
        moment = _moment(header, now)
        for cell in facts["cells"] or () if self._samples_at == now else ():
            moment["point"][f"cell{cell['number']}"] = cell["snr_db"]
            if cell["snr_db"] is not None:
                moment["point"][f"cfo{cell['number']}"] = cell["cfo_hz"]
        if moment["seconds"] > 0:
            self._moments.append(moment)
        if moment["frames"] and "symbols" in arrays:
            symbols = arrays["symbols"][-MAX_SYMBOLS:].astype(np.complex128)
            # Any local user can open the page, and in their order the symbols spell the payload.
            symbols = np.sort(symbols[np.isfinite(symbols)])
            self._symbols += np.stack([symbols.real, symbols.imag], 1).round(3).tolist()

    def is_heard(self, now: float) -> bool:
        return now <= self.heard_at + STALE_AFTER_SECONDS and not self._facts["ended"]

    def is_running(self, now: float) -> bool:
        """As far as is known: one that is overloaded is not heard for seconds."""
        return now <= self.heard_at + GONE_AFTER_SECONDS and not self._facts["ended"]

    def view(self, now: float) -> dict[str, Any]:
        """Fit for JSON."""
        moments = [each for each in self._moments if each["at"] > now - HISTORY_SECONDS]
        reading = _reading(moments, now)
        framed = [each["at"] for each in moments if each["frames"]]
        age_s = now - framed[-1] if framed else math.inf
        spacing_s = float(np.median(np.diff(framed[-9:]))) if len(framed) > 2 else 0.0
        pause_s = max(STALE_AFTER_SECONDS, PAUSE_SPACINGS * spacing_s)
        is_heard = self.is_heard(now)
        if not is_heard:
            reading = _combine([])
        view = {
            **self._facts,
            **self._signal,
            "address": self._address,
            "is_heard": is_heard,
            "silent_s": round(now - self.heard_at, 1) if self._facts else None,
            "lately": self._lately(),
            "messages_lost": self._totals[-1][1]["messages_lost"] if self._totals else None,
            "frames_stale": age_s > STALE_AFTER_SECONDS,
            "samples_stale": now > self._samples_at + STALE_AFTER_SECONDS,
            "frames_age_s": round(age_s, 1) if framed else None,
            "pause_s": pause_s,
            "snapshots": self._snapshots,
            "reading": reading,
            "symbols": list(self._symbols) if reading["frames"] else [],
            "history_s": HISTORY_SECONDS,
            "history": [{**each["point"], "age_s": round(now - each["at"], 2)} for each in moments],
        }
        if not self._facts:
            status = "waiting"
        elif self._facts["ended"]:
            status = "failed" if self._facts["errors"] else "ended"
            if status == "ended" and (view["messages_lost"] or self._facts["samples_lost"]):
                status = "ended with losses"
        elif not self.is_running(now):
            status = "lost"
        else:
            status = verdict(view, now <= self._samples_at + pause_s, age_s <= pause_s)
            if not is_heard and status != "losing samples":
                status = "silent"
        return view | {"status": status}

    def _note_totals(self, now: float) -> None:
        facts = self._facts
        counts, modem = facts["counts"], facts["modem"] or {}
        totals = {key: facts[key] for key in ("samples", "samples_lost", "frames_ok")}
        totals |= {key: counts[key] or 0 for key in _RISING_COUNTS}
        totals["unsent"] = sum(modem.get(f"messages_{how}") or 0 for how in ("unsent", "dropped"))
        missing = counts["messages_incomplete"] or 0
        if not facts["ended"]:
            missing -= counts["messages_arriving"] or 0
        # Repair may yet bring a message back, so it is lost only once it has stayed missing.
        before = [] if facts["ended"] else self._totals_since(now - STALE_AFTER_SECONDS)
        lost = min([missing, *(each["missing"] for each in before)])
        self._totals.append((now, totals | {"missing": missing, "messages_lost": lost}))

    def _totals_since(self, start: float) -> list[dict[str, float]]:
        """The newest first, back to those that held at that time."""
        found = []
        for at, totals in reversed(self._totals):
            found.append(totals)
            if at <= start:
                break
        return found

    def _lately(self) -> dict[str, float]:
        """By how much each total rose in the receiver's last seconds."""
        if not (found := self._totals_since(self.heard_at - LATELY_SECONDS)):
            return {}
        return {key: max(total - found[-1][key], 0) for key, total in found[0].items()}

    def _note_samples(self, samples: NDArray) -> None:
        if len(samples) < 16:
            return
        real = not np.iscomplexobj(samples)
        samples = np.where(np.isfinite(samples), samples, 0).astype(np.complex128)
        power = power_spectrum(samples)
        power = power[SPECTRUM_BINS // 2 :] if real else power
        if self._power is not None and self._power.shape == power.shape:
            power += SPECTRUM_MEMORY * (self._power - power)
        self._power = power
        self._signal = {
            "real": real,
            "spectrum_db": _decibels(power).round(1).tolist(),
            "level_db": float(_decibels(np.mean(np.abs(samples) ** 2))),
        }


def power_spectrum(samples: NDArray) -> NDArray[np.float64]:
    """Welch's average, from the lowest frequency up. A tone's peak has the tone's power."""
    length = min(len(samples), SPECTRUM_BINS)
    window = np.hanning(length + 1)[:-1]
    pieces = np.lib.stride_tricks.sliding_window_view(samples, length)[:: length // 2]
    spectra = np.fft.fft(pieces * window / window.sum(), SPECTRUM_BINS)
    return np.fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=0))


def _decibels(power: Any) -> Any:
    return 10 * np.log10(np.maximum(power, 1e-20))


def _facts(header: Mapping[str, Any]) -> dict[str, Any]:
    totals = (*COUNTS, "frames_rescued", "long_list_seconds", "samples", "samples_lost", "seconds")
    settings = ("sample_rate", "frequency_hz", "budget_s", "list_size")
    errors = header.get("errors")
    return {
        "run": header["run"],
        "name": str(field(header, "config", "name") or ""),
        "has_crc": has_crc(header),
        "decoder": str(header.get("decoder") or ""),
        **{key: number_field(header, key) for key in settings},
        **{key: number_field(header, "summary", key) or 0 for key in totals},
        "ended": header.get("ended") is True,
        "errors": printable("; ".join(map(str, errors))) if isinstance(errors, list) else "",
        **panels(header),
    }


def _moment(header: Mapping[str, Any], now: float) -> Moment:
    """What happened since the snapshot before."""
    recent = header.get("recent")
    moment: Moment = {key: max(0, round(number_field(recent, key) or 0)) for key in COUNTS}
    moment["seconds"] = round(number_field(recent, "seconds") or 0, 6)
    moment |= {key: number_field(recent, "mean", key) for key in MEANS}
    moment |= {f"{key}_ms": number_field(recent, "latency_ms", key) for key in ("p50", "max")}
    moment["checked"] = has_crc(header) or number_field(recent, "frame_errors") is not None
    return moment | {"at": now, "point": _combine([moment])}


def _reading(moments: Sequence[Moment], now: float) -> dict[str, Any]:
    chosen: list[Moment] = []
    for moment in takewhile(lambda m: m["at"] > now - LONGEST_READING_SECONDS, reversed(moments)):
        enough = sum(each["frames"] for each in chosen) >= READING_FRAMES
        if enough and moment["at"] < now - READING_SECONDS:
            break
        chosen.append(moment)
    return _combine(chosen)


def _frames_behind(key: str, moment: Moment) -> int:
    """Shed frames have an Es/N0 and an offset, but no list, work or latency."""
    shed = 0 if key in ("esn0_db", "offset_hz") else moment["frames_shed"]
    return max(0, moment["frames"] - shed)


def _combine(moments: Sequence[Moment]) -> dict[str, Any]:
    frames, _, failed, shed, late, reduced, wrong = (sum(m[key] for m in moments) for key in COUNTS)
    bad = max(failed + shed, wrong)
    checked = all(each["checked"] for each in moments if each["frames"])
    seconds = sum(each["seconds"] for each in moments)
    figures: dict[str, Any] = {
        "frames": frames,
        "frame_rate": frames / seconds if seconds > 0 else None,
        "good_rate": (frames - bad) / seconds if seconds > 0 and checked else None,
        "error_percent": 100 * bad / frames if frames and checked else None,
        "reduced_percent": 100 * reduced / frames if frames else None,
        "shed_percent": 100 * shed / frames if frames else None,
        "late_percent": 100 * late / frames if frames else None,
        "max_ms": max((m["max_ms"] for m in moments if m["max_ms"] is not None), default=None),
    }
    for key in (*MEANS, "p50_ms"):
        known = [(m[key], _frames_behind(key, m)) for m in moments if m[key] is not None]
        weight = sum(count for _, count in known)
        figures[key] = sum(value * count for value, count in known) / weight if weight else None
    return {key: value and round(value, 4) for key, value in figures.items()}
