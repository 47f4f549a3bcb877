import json

import pytest

from polarsdr.io.recordings.formats import RAW_FORMATS
from polarsdr.io.recordings.names import NameFacts, read_name
from tests.support import outside_data


def test_real_programs_names():
    for entry in json.loads(outside_data("formats/expected.json").read_text())["names"]:
        facts = read_name(entry["name"])
        assert RAW_FORMATS.get(facts.format, facts.format) == entry["samples"], entry
        assert facts.sample_rate == entry["sample_rate"], entry
        assert facts.frequency_hz == entry["frequency_hz"], entry
        assert facts.is_audio == (entry["content"] == "audio"), entry


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("gqrx_20260101_000000_868300000_2000000_fc.raw", NameFacts("cf32", 2e6, 868.3e6)),
        ("g002_868.3M_1024k.CS16", NameFacts("cs16", 1.024e6, 868.3e6)),
        ("pass_2.4Msps_437.5MHz.s16", NameFacts("cs16", 2.4e6, 437.5e6)),
        (
            "RTL-SDR-20240525_195429-433_92MHz-2_048MSps.complex16s",
            NameFacts("cs8", 2.048e6, 433.92e6),
        ),
        ("HackRF-20240525_195429-868MHz-2MSps-1MHz.complex32u", NameFacts("cu16", 2e6, 868e6)),
        ("pass_433_92MHz_2,048Msps.cu8", NameFacts("cu8")),
        ("12-30-45_2Msps_g1_433MHz.cu8.zst", NameFacts("cu8", 2e6, 433e6)),
        (
            "sigdigger_20240101_120000Z_250000_433920000_float32_iq.raw",
            NameFacts("cf32", 250e3, 433.92e6),
        ),
        ("20211008T150350Z_702000_iq.wav", NameFacts("wav", None, 702e3)),
        ("gqrx_20260101_000000_145800000.wav", NameFacts("wav", None, 145.8e6, True)),
        ("symbols.f32", NameFacts()),
        ("centre_433MHz_width_250kHz.cu8", NameFacts("cu8")),
        ("folder_1Msps/cs8", NameFacts()),
    ],
)
def test_names_say_only_what_is_certain(name, facts):
    assert read_name(name) == facts
