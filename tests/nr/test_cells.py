"""5G from IQ: other people's recordings, and generated cells for what those lack."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from polarsdr.cli.cell_table import cell_table
from polarsdr.modem.dsp.iq import phasors
from polarsdr.nr import bands, sequences
from polarsdr.nr.jobs import decode_all
from polarsdr.nr.ofdm import PREFIX, useful_start_s
from polarsdr.nr.receiver import CellReceiver
from polarsdr.nr.synthesis import Cell, noise
from tests.nr.support import followed, heard, run
from tests.radios import environment_for
from tests.support import outside_data
from tools import radio_demo
from tools.test_radio import build

TOOL = [sys.executable, str(radio_demo.ROOT / "tools" / "nr_cell.py")]
EXACT = ["pci", "scs_hz", "l_max", "ssb_index", "sfn", "half_frame", "mib_bits", "pbch_payload_hex"]
EXACT += ["scs_common_hz", "k_ssb", "dmrs_type_a_position", "coreset0", "search_space0"]
EXACT += ["cell_barred", "intra_freq_reselection", "ssb_offset_hz"]


@pytest.mark.parametrize("knows_frequency", [True, False])
@pytest.mark.parametrize("name", ["srs4g_n3", "srs4g_n20", "srs4g_n78"])
def test_real_recordings(name, knows_frequency, tmp_path):
    folder = outside_data("ota_nr_iq")
    expected = json.loads((folder / "expected.json").read_text())["files"][name]
    path = folder / f"{name}.sigmf-meta"
    if not knows_frequency:
        (path := tmp_path / "bare.cs16").write_bytes((folder / f"{name}.sigmf-data").read_bytes())
    summary = run(path, rnti=[256, 15], sample_rate=expected["sample_rate"])
    json.dumps(summary)
    (cell,), (block,) = summary["cells"], expected["blocks"]
    assert {key: cell[key] for key in EXACT} == {key: block[key] for key in EXACT}
    assert cell["start_sample"] == pytest.approx(block["start_sample"], abs=6)
    assert cell["cfo_hz"] == pytest.approx(block["cfo_hz"], abs=150)
    keys = "slot", "rnti", "aggregation_level", "first_cce", "payload_bits", "fields"
    found, wanted = (
        [[d.get(key) for key in keys] for d in each["dcis"]] for each in (summary, expected)
    )
    assert found == wanted


def test_a_real_block_at_an_rtl_sdrs_rate():
    raw = np.fromfile(outside_data("ota_nr_iq") / "srs4g_n3.sigmf-data", "<i2")[:30720]
    samples = raw.astype(np.float32).view(np.complex64) * phasors(
        450e3 / 15.36e6 * np.arange(15360)
    )
    narrow = np.fft.ifft(np.fft.fft(samples)[np.r_[:1200, -1200:0]]).astype(np.complex64)
    assert [cell["sfn"] for cell in heard(narrow, 2.4e6, 1842.05e6).cells] == [784]


def test_the_sequences_are_py3gpps():
    py3gpp = pytest.importorskip("py3gpp")
    for pci in (0, 335, 500, 1007):
        block = sequences.pilots(pci)[pci % 8]
        assert (block[0, sequences.SYNC] == py3gpp.nrPSS(pci)).all()
        assert (block[2, sequences.SYNC] == py3gpp.nrSSS(pci)).all()
        places = py3gpp.nrPBCHDMRSIndices(pci)
        assert np.allclose(block.ravel()[places], py3gpp.nrPBCHDMRS(pci, pci % 8))
        assert (sequences.pbch_indices(pci % 4)[1] == py3gpp.nrPBCHIndices(pci)).all()
        assert (sequences.pbch_scrambler(pci, 7) == py3gpp.nrPBCHPRBS(pci, 7, 864)).all()


@pytest.mark.parametrize(
    ("cell", "rate", "ppm"),
    [
        (Cell(beams=(0, 1, 3), half_frame=1, coreset0=3, search_space0=1), 7.68e6, 50),
        (Cell(coreset0=8, dci_level=16, first_sfn=1022), 10e6, -47),
        (Cell(9, "B", 2150.45e6, (1, 2), scs_common_hz=30_000, coreset0=0), 12.5e6, 8),
        (Cell(77, "C", 3512.64e6, (0, 5), 8, 1, 30_000, 18, 1, dci_level=8), 15.36e6, -50),
        (Cell(78, "C", 3512.64e6, (7,), 8, coreset0=2), 15.36e6, 0),
        (Cell(scs_common_hz=30_000, coreset0=1), 15.36e6, 3),
    ],
)
def test_every_case_with_its_beams_and_dcis(cell, rate, ppm):
    centre_hz = cell.frequency_hz - 210e3
    receiver = heard(cell.samples(rate, centre_hz, 0.08, ppm), rate, centre_hz, pieces=7)
    assert [(each["pci"], each["ssb_index"]) for each in receiver.cells] == [
        (cell.pci, i) for i in cell.beams
    ]
    for each in receiver.cells:
        assert (each["ssb_offset_hz"], each["blocks"]) == (210_000, 4)
        assert (each["half_frame"], each["k_ssb"], each["sfn"]) == (
            cell.half_frame,
            cell.k_ssb,
            cell.first_sfn,
        )
        assert each["ppm"] == pytest.approx(ppm, abs=0.1)
        assert each["snr_db"] == pytest.approx(15 if cell.case == "A" else 12, abs=1.5)
    assert [dci["aggregation_level"] for dci in receiver.dcis] == [cell.dci_level] * 4 * len(
        cell.beams
    )


@pytest.mark.parametrize("rate", [7.68e6, 5e6])
def test_weak_cells_under_a_strong_one(rate):
    cells = [Cell(dci_level=0), Cell(6, level=0.001, delay_s=1e-6), Cell(40, level=0.00025)]
    samples = sum(cell.samples(rate, 1842.5e6, 0.07, ppm=9) for cell in cells)
    found = heard(samples, rate, 1842.5e6, 35).cells
    assert [cell["pci"] for cell in found] == [6, 40, 321]
    assert all(cell["blocks"] >= 3 for cell in found)  # the first round may take either of two


def test_cells_that_overlap_in_time():
    first = Cell(dci_level=0)
    cells = [
        first,
        replace(first, pci=20, level=0.003),
        replace(first, pci=5, frequency_hz=1846.85e6, level=0.0005),
    ]
    samples = sum(cell.samples(15.36e6, 1843e6, 0.05) for cell in cells)
    assert [cell["pci"] for cell in heard(samples, 15.36e6, 1843e6, 25).cells] == [20, 321, 5]


@pytest.mark.parametrize(
    ("rate", "seconds", "snr_db"), [(3.84e6, 0.001, -9), (2.4e6, 0.001, -7), (3.84e6, 0.08, -12)]
)
def test_sensitivity(rate, seconds, snr_db):
    """Half of the cells are found, with the raster point and the radio's error known."""
    found = 0
    for trial in range(16):
        cell = Cell(
            trial * 101 % 1008, dci_level=0, first_sfn=8 * trial, delay_s=trial % 7 * 3.3e-5
        )
        samples = cell.samples(rate, cell.frequency_hz, seconds)
        receiver = CellReceiver(rate, cell.frequency_hz, (15_000,))
        receiver.finder.ppm = 0.0
        decode_all(receiver.process(samples + noise(len(samples), rate, 15_000, snr_db, trial)))
        decode_all(receiver.flush())
        if [each["pci"] for each in receiver.cells] == [cell.pci]:
            found += 1
        if found == 8:
            break
    assert found == 8


def test_a_fading_cell_is_tracked_through_drift(tmp_path):
    air = [
        "--sample-rate",
        "2.4M",
        "--seconds",
        "2",
        "--ppm",
        "31",
        "--drift",
        "300",
        "--fading",
        "8",
    ]
    subprocess.run([*TOOL, "--output", tmp_path / "a.sigmf-meta", *air], check=True)
    summary = run(tmp_path / "a.sigmf-meta", decoder="sr-scl", record=tmp_path / "rows")
    (cell,) = summary["cells"]
    assert cell["blocks"] >= 95 and summary["frames_ok"] == cell["blocks"]
    assert summary["ppm"] == pytest.approx(31 - 600 / 1842, abs=0.1)
    assert "CORESET#0 lies outside" in summary["hints"][1] and not summary["frames_failed"]


def lte_like(count):
    rng = np.random.default_rng(0)
    grid = np.zeros((count // 274 + 1, 256), complex)
    grid[:, np.r_[-90:91]] = 1j ** rng.integers(0, 4, (len(grid), 181))
    grid[::70, np.r_[-31:32]] = np.exp(-1j * np.pi * 25 * np.arange(63) * np.arange(1, 64) / 63)
    return np.fft.ifft(grid)[:, np.r_[-18:256]].ravel()[:count]


def pss_alone(count):
    samples = Cell().samples(3.84e6, 1842.05e6, count / 3.84e6)
    return samples * (np.arange(count) % 76_800 < 822)


def white(count, seed=1):
    return np.random.default_rng(seed).normal(0, 0.05, 2 * count).view(complex)


def swapped(count):
    samples = Cell().samples(3.84e6, 1842.05e6, count / 3.84e6) + white(count) / 4
    return samples.imag + 1j * samples.real


@pytest.mark.parametrize(
    ("make", "rate", "cause"),
    [
        (lte_like, 3.84e6, "No PSS of 5G was found, but that of an LTE"),
        (lambda count: phasors(0.13 * np.arange(count)), 3.84e6, "there are other signals"),
        (white, 3.84e6, "nothing stands out of the noise"),
        (np.zeros, 3.84e6, "silent"),
        (pss_alone, 3.84e6, "A PSS was found, but no MIB"),
        (swapped, 3.84e6, "give --swap-iq, or leave it out"),
        (np.ones, 1e6, "too narrow"),
    ],
)
def test_other_signals_give_no_cell_and_say_why(make, rate, cause, tmp_path):
    make(80_000).astype(np.complex64).tofile(tmp_path / "a.cf32")
    summary = run(tmp_path / "a.cf32", sample_rate=rate, frequency=1842.05e6)
    assert summary["cells"] == summary["dcis"] == [] and not summary["frames"]
    assert cause in summary["hints"][-1]
    assert ("silent" in " ".join(summary["hints"])) == (make is np.zeros)
    if make is swapped:
        assert run(tmp_path / "a.cf32", sample_rate=rate, swap_iq=True)["cells"]


def test_the_advice_names_the_spacing_that_was_left_out(tmp_path):
    white(46_080).astype(np.complex64).tofile(tmp_path / "a.cf32")
    (hint,) = run(tmp_path / "a.cf32", sample_rate=7.68e6, scs=15e3)["hints"]
    assert "--scs leaves out all but cells of 15 kHz" in hint
    (hint,) = run(tmp_path / "a.cf32", sample_rate=2.4e6)["hints"]
    assert "too low for cells of 30 kHz" in hint and "--scs" not in hint


def test_false_detections_in_noise_are_not_reported_as_a_pss(tmp_path):
    white(46_080).astype(np.complex64).tofile(tmp_path / "a.cf32")
    summary = run(tmp_path / "a.cf32", sample_rate=15.36e6)
    assert summary["search_attempts"] and summary["hints"][-1].startswith("No PSS")


@pytest.mark.parametrize(
    ("number", "centre_hz", "beams"),
    [(19, 3840e6, 8), (42, 1.2e9, 4), (57, 1.2e9, 4), (62, 1.2e9, 4)],
)
def test_matlabs_cases_beams_and_half_frames(number, centre_hz, beams):
    path = outside_data("nr_waveforms") / f"ssb_{number}.mat"
    truth = pytest.importorskip("scipy.io").loadmat(path, simplify_cells=True)
    samples = truth["waveform"].astype(np.complex64)
    rate, wanted = 100 * len(samples), (truth["NCellID"], truth["KSSB"], number)
    if number == 42:
        summary = run(path, sample_rate=rate, frequency=centre_hz, scs="30k")
        assert len(summary["cells"]) == beams and summary["ppm"] is None
    for half_frame, half in enumerate(np.split(samples, 2)):
        receiver = CellReceiver(rate, centre_hz, (15_000 if number == 19 else 30_000,))
        decode_all(receiver.process(half))
        decode_all(receiver.flush())
        assert [cell["ssb_index"] for cell in receiver.cells] == [*range(beams)]
        for cell in receiver.cells:
            config = 16 * cell["coreset0"] + cell["search_space0"]
            assert (cell["pci"], cell["k_ssb"], config) == wanted
            assert (cell["half_frame"], cell["l_max"]) == (half_frame, beams)
            assert abs(cell["cfo_hz"]) < 100
            case = {19: "A", 42: "C"}.get(number, "B")
            body_s = useful_start_s(bands.first_symbol(case, cell["ssb_index"]), cell["scs_hz"])
            first = rate * (body_s - PREFIX / cell["scs_hz"])
            assert cell["start_sample"] == pytest.approx(first, abs=3)


@pytest.mark.parametrize(
    ("frequency_hz", "row", "level", "size"),
    [(921.55e6, 0, 4, 35), (921.55e6, 3, 8, 35), (463.75e6, 8, 4, 35), (921.45e6, 11, 8, 36)],
)
def test_channels_of_3_mhz(frequency_hz, row, level, size):
    cell = Cell(frequency_hz=frequency_hz, k_ssb=4, coreset0=row, dci_level=level)
    receiver = followed(cell.samples(3.84e6, frequency_hz, 0.06, 7), 3.84e6, frequency_hz)
    (found,) = receiver.cells
    assert found["ssb_frequency_hz"] == frequency_hz
    assert found["snr_db"] == pytest.approx(15, abs=1)
    assert [(dci["aggregation_level"], dci["size"]) for dci in receiver.dcis] == [(level, size)] * 3


def test_a_cell_without_coreset_0():
    cells = followed(Cell(k_ssb=31).samples(3.84e6, 1842.05e6, 0.03), 3.84e6, 1842.05e6).cells
    text = cell_table(cells, [])
    assert "no CORESET#0" in text and "search_space0" not in text and not cells[0]["has_coreset0"]


def test_the_bands_are_the_standards():
    pytest.importorskip("nrarfcn")
    from nrarfcn import get_frequency_by_gscn
    from nrarfcn.tables.rel19 import applicable_ss_raster_fr1, bands_fr1

    rows = bands_fr1.table_bands_fr1().data
    downlinks = {name: (low, high) for name, _, _, low, high, _ in rows if low != "N/A"}
    assert {name: band[:2] for name, band in bands.BANDS.items()} == downlinks
    rows = applicable_ss_raster_fr1.table_applicable_ss_raster_fr1().data
    for name, scs, case, first, _, last, listed in rows:
        assert bands.BANDS[name][2] == tuple(sorted({row[1] for row in rows if row[0] == name}))
        for gscn in {first, last, *listed} - {0, 41638}:
            hz = round(get_frequency_by_gscn(gscn) * 1e6)
            assert bands.raster(hz, hz) == [hz] and bands.cases(1000 * scs, hz)[0] == case


@pytest.mark.parametrize(
    "command",
    [
        ["scan", "--band", "n51"],
        [
            "run",
            "nr-rx",
            "--frequency",
            "1429.35M",
            "--duration",
            "3",
            "--budget",
            "100ms",
            "--publish",
            "*",
        ],
    ],
)
def test_through_the_test_radio(command, tmp_path, monkeypatch):
    for name, value in environment_for(build.polartest_environment).items():
        monkeypatch.setenv(name, value)
    air, rate = tmp_path / "air", ["--sample-rate", "2.4M"]
    cell = ["--frequency", "1429.35M", "--cell", "frequency_hz=1429.35M,pci=99,level=0.02"]
    device = ["--device", f"polartest,air={air},ppm=12,noise=-40", "--gain", "20"]
    with subprocess.Popen([*TOOL, "--air", air, *cell, *rate, "--seconds", "600"]) as sender:
        try:
            for _ in range(20):  # until the sender has started, and had the CPU for a whole dwell
                output = subprocess.check_output(
                    [sys.executable, "-m", "polarsdr", *command, *device, *rate, "--json"]
                )
                if (summary := json.loads(output))["ppm"] is not None:
                    break
        finally:
            sender.terminate()
    assert [(each["pci"], each["ssb_frequency_hz"]) for each in summary["cells"]] == [
        (99, 1429.35e6)
    ]
    assert summary["ppm"] == pytest.approx(12, abs=0.3)
