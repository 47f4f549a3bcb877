"""`polarsdr scan` on a stand-in for a radio, which makes its samples as they are read."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from polarsdr.cli import main, scan
from polarsdr.io.soapy import tuned_radio
from polarsdr.io.soapy.drivers import Driver
from polarsdr.io.soapy.library import RadioError
from polarsdr.nr.synthesis import Cell


class StandIn:
    """Its crystal is 12 ppm fast. `at_step` holds what goes wrong at each retuning."""

    label, sample_rate, clock_ppm, buffer_samples = "Stand-in", 2.4e6, 0.0, 100_000

    def __init__(self, cell, low_hz=0, high_hz=np.inf, at_step=None, buffers_kept=0):
        self._cell, self._range, self._at_step = cell, (low_hz, high_hz), at_step or {}
        self.driver, self.stream = Driver(buffers_kept=buffers_kept), self
        self._steps, self._queue = 0, np.zeros(0, np.complex64)

    def __call__(self, settings, direction, tell):
        self._tune(settings.frequency)
        return self

    def retune(self, frequency_hz):
        if fault := self._at_step.get(self._steps):
            raise fault
        self._steps += 1
        self._queue = self._taken(self.driver.buffers_kept * self.buffer_samples)
        self._tune(frequency_hz)

    def read(self, into, timeout_s):
        if not len(self._queue):
            self._queue = self._taken(len(into) + self.buffer_samples)
        count = min(len(into), len(self._queue), self.buffer_samples)
        into[:count], self._queue = self._queue[:count], self._queue[count:]
        return count

    def activate(self):
        pass

    close = activate

    def _tune(self, frequency_hz):
        if not self._range[0] <= frequency_hz <= self._range[1]:
            raise ValueError(f"--frequency {frequency_hz} is outside the range of Stand-in")
        self.frequency_hz = frequency_hz

    def _taken(self, count):
        return self._cell.samples(self.sample_rate, self.frequency_hz, count / self.sample_rate, 12)


@pytest.fixture
def scanned(monkeypatch, capsys):
    def listen(radio, seconds):
        return radio._taken(round(seconds * radio.sample_rate))

    def run(radio, band="n8"):
        monkeypatch.setattr(tuned_radio, "Radio", radio)
        monkeypatch.setattr(scan, "_listen", listen)
        status = main(["scan", "--band", band, "--json"])
        out, error = capsys.readouterr()
        return status, json.loads(out) if out else error

    return run


@pytest.mark.parametrize(
    ("trouble", "status", "said"),
    [
        ({"high_hz": 928e6}, 0, "does not reach all of n8"),
        ({"at_step": {1: KeyboardInterrupt()}}, 0, "was stopped"),
        ({"at_step": {1: RadioError("unplugged")}}, 1, "failed (unplugged)"),
    ],
)
def test_a_scan_that_ends_early_keeps_its_cells(trouble, status, said, scanned):
    got, found = scanned(StandIn(Cell(99, frequency_hz=927.75e6, dci_level=0), **trouble))
    assert got == status and found["covered_hz"] == [[925e6, 928.35e6]]
    assert [(cell["pci"], cell["ssb_frequency_hz"]) for cell in found["cells"]] == [(99, 927.75e6)]
    assert abs(found["ppm"] - 12) <= found["ppm_uncertainty"] < 0.2
    assert said in found["hints"][-1] and "925.0 to 928.4 MHz of n8's" in found["hints"][-1]


def test_a_radio_whose_range_begins_within_the_band(scanned):
    status, found = scanned(StandIn(Cell(5, frequency_hz=957.75e6, dci_level=0), low_hz=957e6))
    assert (status, found["covered_hz"]) == (0, [[957.15e6, 960e6]])
    assert [cell["pci"] for cell in found["cells"]] == [5]


def test_a_band_beyond_the_radio(scanned):
    status, error = scanned(StandIn(Cell(), high_hz=1.7e9), "n78")
    assert status == 2 and "outside the range" in error and "--frequency" not in error


def test_a_cell_off_the_raster_is_timed_for_longer(scanned):
    cell = Cell(3, frequency_hz=2486.66e6, dci_level=0)
    _, found = scanned(StandIn(cell, low_hz=2486e6, high_hz=np.inf, at_step={3: OSError()}), "n53")
    (found,) = found["cells"]
    assert (found["ssb_frequency_hz"], found["ssb_frequency_uncertainty_hz"]) == (2486.66e6, 0)


def test_the_buffers_that_a_driver_keeps_are_discarded(monkeypatch):
    radio = StandIn(Cell(frequency_hz=927.75e6), buffers_kept=4)
    radio(SimpleNamespace(frequency=927.75e6), None, None).retune(950e6)
    clock = iter(np.arange(0, 100, 0.04))  # each buffer comes in its own time
    monkeypatch.setattr(scan, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    assert radio._queue.any() and not scan._listen(radio, 0.085).any()
