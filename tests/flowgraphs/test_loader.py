from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pytest
import zmq.auth

from polarsdr import Flowgraph
from polarsdr.base.settings import FileName, Seconds, convert, guess
from polarsdr.flowgraphs import document, stage_names

FLOWGRAPH = """# Eb/N0 in dB, time in µs
[run]
frames = "1k"
[link]
n = 128
k = 48
seed = 1
[source]
type = "emulator"
ebn0 = -1
[[block]]
type = "polarsdr.blocks.llrs:Llrs"
[[block]]
type = "decoder"
list_size = 4
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "mine.toml").write_text(FLOWGRAPH, "utf-8")
    return tmp_path / "mine.toml"


def test_every_short_name_and_shipped_flowgraph_is_sound():
    for role, names in stage_names.STAGES.items():
        for name in names:
            bases = stage_names.resolve(role, name, names).__mro__
            assert role.title() in [base.__name__ for base in bases]
    assert all(document.read(name).description for name in document.shipped_names())


def test_the_nearest_value_wins(path):
    def source(**options):
        return Flowgraph.load(path, **options).config["source"]

    assert (source()["seed"], source()["ebn0"], source()["frames"]) == (1, -1, 1000)
    assert source(**{"link.ebn0": "3"})["ebn0"] == -1
    assert source(ebn0="2.5", seed=9)["ebn0"] == 2.5
    assert source(ebn0=2, **{"emulator.ebn0": "4"})["ebn0"] == 4
    assert source(duration="1s")["frames"] is None


def test_a_variants_keywords_are_read_from_text(path):
    options = {"decoder.schedule": "1,4", "decoder.early_exit": "False", "decoder.inner": "sscl"}
    flowgraph = Flowgraph.load(path, **options)
    assert flowgraph.config["block"][1]["schedule"] == [1, 4]
    assert flowgraph.config["block"][1]["early_exit"] is False
    assert flowgraph.run()["frames"] == 1000
    assert [guess(text) for text in ("[1, 8]", "1e-5", "fast-sscl")] == [[1, 8], 1e-5, "fast-sscl"]


@pytest.mark.parametrize(
    "data",
    [
        *(FLOWGRAPH.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        FLOWGRAPH.replace("\n", "\r\n").encode(),
        FLOWGRAPH.replace("\n", "\r").encode(),
    ],
    ids=range(6),
)
def test_another_spelling_of_the_file_is_the_same_flowgraph(path, data):
    expected = Flowgraph.load(path).config
    path.write_bytes(data)
    assert Flowgraph.load(path).config == expected


def test_curly_quotes_are_refused_with_their_line(path):
    path.write_text("version = 1\ndescription = “mine”\n")
    with pytest.raises(ValueError, match=r"line 2.*straight quotes"):
        Flowgraph.load(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[link]", "[lnk]", "'lnk': did you mean 'link'"),
        ("seed", "sead", "'sead': did you mean 'seed'"),
        ("ebn0", "ebno", "'ebno': did you mean 'ebn0'"),
        ("list_size", "listsize", "'listsize': did you mean 'list_size'"),
        ("list_size", "worker", "'worker': did you mean 'workers'"),
        ("frames", "frame", "'frame': did you mean 'frames'"),
        ('"emulator"', '"emulater"', "'emulater': did you mean 'emulator'"),
        (":Llrs", ":LLrs", "did you mean 'Llrs'"),
        ("polarsdr.blocks.llrs", "nowhere", "cannot import"),
        ("[source]", "[[sink]]", "sink type 'emulator'"),
        ('[source]\ntype = "emulator"\nebn0 = -1', "", "exactly one"),
        ('"1k"', "1k", "line 3"),
        ("= -1", '= "loud"', "ebn0 must be a number"),
        ("ebn0 = -1", "input = 3", "input must be text"),
        ("list_size = 4", 'when = "wrokers"', "'wrokers': did you mean 'workers'"),
        ("list_size = 4", "when = true", "`when` must be one of"),
        ("ebn0 = -1", "n = 256", r"n belongs in \[link\]"),
        ("list_size = 4", 'variant_file = "mine.py"', "variant_file belongs in"),
        ("= 4", '= 4\n[[sink]]\ntype = "pdu"\nwhen = "pdu"\nwiat = 1', "did you mean 'wait'"),
        ("seed = 1", "frozen_file = 1", "frozen_file must be text"),
        ("[run]", "version = 3\n[run]", "version 3"),
    ],
)
def test_mistakes_are_named(path, old, new, message):
    path.write_text(FLOWGRAPH.replace(old, new), "utf-8")
    with pytest.raises((ValueError, TypeError), match=message):
        Flowgraph.load(path)


@pytest.mark.parametrize("version", ["", "version = 1", "version = 2"])
def test_only_a_file_of_version_1_may_have_keys_that_are_gone(path, version):
    text = (document.SHIPPED / "file-rx.toml").read_text().replace("version = 2", version)
    path.write_text(text.replace('"deframer"', '"deframer"\nrequire_complete = true'))
    [deframer] = [table for _, table in document.read(path).stages if table["type"] == "deframer"]
    assert ("require_complete" in deframer) == (version == "version = 2")


def test_a_broken_module_is_wrong_input(path, monkeypatch):
    path.with_name("broken_block.py").write_text("\nclass Llrs(:")
    monkeypatch.syspath_prepend(path.parent)
    path.write_text(FLOWGRAPH.replace("polarsdr.blocks.llrs", "broken_block"), "utf-8")
    with pytest.raises(ValueError, match=r"cannot import.*broken_block\.py, line 2"):
        Flowgraph.load(path)


def test_the_flowgraph_file_is_never_an_output(path):
    path.write_text(FLOWGRAPH + '[[sink]]\ntype = "output"', "utf-8")
    with pytest.raises(ValueError, match="needs a value for output"):
        Flowgraph.load(path)
    with pytest.raises(ValueError, match="is an input"):
        Flowgraph.load(path, output=path, overwrite=True).run()


def test_a_key_file_is_never_an_output(tmp_path):
    secret = zmq.auth.create_certificates(tmp_path, "mine")[1]
    options = {"publisher.curve_key": secret, "output": secret, "overwrite": True}
    with pytest.raises(ValueError, match="is an input"):
        Flowgraph.load("zmq-rx", address=f"ipc://{tmp_path}/s", publish="*", **options).run()


@pytest.mark.parametrize("name", document.shipped_names())
def test_every_receiver_has_every_output(name):
    kinds = {table["type"].removeprefix("modem-") for _, table in document.read(name).stages}
    assert "decoder" not in kinds or kinds >= {"publisher", "pdu", "output", "recorder"}


def test_a_setting_for_the_source_need_only_suit_the_one_in_use(path):
    other = '[[source]]\ntype = "zmq"\nwhen = "address"\n[[source]]\nunless = "address"'
    path.write_text(FLOWGRAPH.replace("[source]", other), "utf-8")
    assert Flowgraph.load(path, **{"source.amplitude": 2}).config["source"]["amplitude"] == 2
    with pytest.raises(ValueError, match="emulator: unknown key 'tagged'"):
        Flowgraph.load(path, **{"source.tagged": False})


@pytest.mark.parametrize(
    ("wanted", "given", "expected"),
    [
        (int, "1.5k", 1500),
        (int, 3.0, 3),
        (int, np.int16(3), 3),
        (float | None, " None", None),
        (float | Literal["auto"], "AUTO", "auto"),
        (float | Literal["auto"], "30dB", 30.0),
        (Seconds | None, "2ms", 0.002),
        (bool, "off", False),
        (str, "007", "007"),
        (int | Sequence[int], "1,0x2", [1, 2]),
        (FileName | None, Path("~/a"), str(Path.home() / "a")),
        (np.ndarray, "[1, 2]", [1, 2]),
        (Any, "none", None),
    ],
)
def test_a_value_becomes_what_its_annotation_asks(wanted, given, expected):
    value = convert("key", given, wanted)
    assert value == expected and type(value) is type(expected)


@pytest.mark.parametrize(
    ("wanted", "given", "message"),
    [
        (int, "2.5", "a whole number, not 2.5"),
        (float, "2ms", "a number"),
        (float, True, "a number, not True"),
        (bool, "maybe", "true or false"),
        (Literal["a", "b"], "c", "a or b"),
        (Sequence[int], "x,y", "a list"),
    ],
)
def test_a_value_that_does_not_suit_is_refused_by_its_key(wanted, given, message):
    with pytest.raises((ValueError, TypeError), match=f"hold_s must be {message}"):
        convert("hold_s", given, wanted)


def test_a_file_may_have_a_second_chain(path):
    other = '[[source]]\nchain = "other"\ntype = "emulator"\nframes = 10\n'
    other += '[[block]]\nchain = "other"\ntype = "llrs"\n'
    text = FLOWGRAPH.replace("[source]", "[[source]]")
    path.write_text(text + other, "utf-8")
    flowgraph = Flowgraph.load(path, duration="1min", **{"source.seed": 7})
    sources = flowgraph.config["source"], flowgraph.config["beside"]["other"]["source"]
    assert [source["seed"] for source in sources] == [7, 1]
    assert flowgraph.run()["other"]["samples"] == 1280
    path.write_text(text + '[[block]]\nchain = "other"\ntype = "llrs"\n', "utf-8")
    with pytest.raises(ValueError, match="the chain 'other' needs exactly one"):
        Flowgraph.load(path)
