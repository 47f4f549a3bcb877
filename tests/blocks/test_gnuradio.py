"""With the real GNU Radio: streams in, PDUs out, and the blocks for Companion."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from polarsdr import Flowgraph, PolarCode
from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.blocks.grc import install
from polarsdr.blocks.llrs import Llrs
from polarsdr.blocks.pdu import PduSink
from polarsdr.cli import main
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import EndOfStream, Source
from tests.support import ROOT, need_system_package

SCRIPT = Path(__file__).with_name("gnuradio_side.py")
N, K = 256, 128
INFO = PolarCode(N, K, None).info_positions.tolist()
FROZEN = sorted(set(range(N)) - set(INFO))


def random_bits(frames, k):
    return np.random.default_rng(0).integers(0, 2, (frames, k), np.uint8)


def move_home(patch, folder):
    patch.setenv("HOME", str(folder))
    for name in ("PYTHONPATH", "PYTHONUSERBASE", "PYTHONNOUSERSITE", "GRC_HIER_PATH"):
        patch.delenv(name, raising=False)
    for name in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_STATE_HOME", "NUMBA_CACHE_DIR"):
        patch.delenv(name, raising=False)


@pytest.fixture(scope="module")
def gnuradio(tmp_path_factory):
    """Found, with the blocks installed for a user of its own."""
    need_system_package(shutil.which("grcc"), "gnuradio")
    with pytest.MonkeyPatch.context() as patch:
        move_home(patch, tmp_path_factory.mktemp("home"))
        found = install.find_gnuradio()
        assert Path(found.modules).is_relative_to(os.environ["HOME"])
        if found.python_version == "{}.{}".format(*sys.version_info):
            install.install(found)
        yield found


@pytest.fixture
def installed(gnuradio):
    if not gnuradio.loader.exists():
        pytest.skip(f"the blocks need the tests to run on Python {gnuradio.python_version}")
    return gnuradio


def start(gnuradio, name, **arguments):
    command = [gnuradio.python, SCRIPT, name, json.dumps(arguments)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def result(process):
    try:
        output = process.communicate(timeout=120)[0]
    finally:
        process.kill()
    assert process.returncode == 0
    return json.loads(output.splitlines()[-1])


@pytest.mark.parametrize(
    ("socket", "tagged", "complex_samples"),
    [("pub", True, False), ("pub", False, True), ("push", True, True), ("push", False, False)],
)
def test_its_encoder_and_noise_feed_zmq_rx(gnuradio, tmp_path, socket, tagged, complex_samples):
    payloads, address = random_bits(40, K), f"ipc://{tmp_path}/s"
    sender = start(
        gnuradio,
        "transmit",
        address=address,
        socket=socket,
        tagged=tagged,
        n=N,
        frozen=FROZEN,
        complex_samples=complex_samples,
        payloads=payloads.ravel().tolist(),
    )
    flowgraph = Flowgraph.load(
        "zmq-rx",
        n=N,
        k=K,
        crc="none",
        info_positions=INFO,
        bit_reversed=True,
        inverted=True,
        address=address,
        publish="*",
        frames=40,
        duration=100,
        output=tmp_path / "data.bin",
        **{"source.socket": {"pub": "sub", "push": "pull"}[socket], "source.tagged": tagged},
        **{"source.sample_type": "complex64" if complex_samples else "float32"},
    )
    try:
        flowgraph.run()
    finally:
        result(sender)
    sent = np.packbits(payloads).tobytes()
    received = (tmp_path / "data.bin").read_bytes()
    assert len(received) == len(sent)
    assert received in (2 * sent if socket == "pub" else sent)


class OneBatch(Source):
    gives = Samples

    def __init__(self, batch):
        self._batches = [batch]

    def read(self, timeout_s):
        if not self._batches:
            raise EndOfStream
        return self._batches.pop()


def frames_to_pdus(sink):
    """Five frames far into a stream, of which the third fails."""
    code, payloads = PolarCode(N, 100), random_bits(5, 100)
    samples = 1 - 2 * code.encode(payloads).astype(np.float32)
    samples[2] = np.random.default_rng(0).standard_normal(N)
    source = OneBatch(Samples(samples.ravel(), index=N << 32))
    summary = Flowgraph(source, [Llrs(code), FrameDecoder(code)], [sink], duration=100).run()
    return [row.tobytes().hex() for row in np.packbits(payloads, axis=1)], summary


@pytest.mark.parametrize(("socket", "failed"), [("pub", False), ("push", True)])
def test_its_message_sources_read_our_pdus(gnuradio, tmp_path, socket, failed):
    address, expected = f"ipc://{tmp_path}/p", [0, 1, 2, 3, 4] if failed else [0, 1, 3, 4]
    reader = start(gnuradio, "read_pdus", address=address, socket=socket, count=len(expected))
    try:
        payloads, summary = frames_to_pdus(
            PduSink(address, socket=socket, failed=failed, wait=True)
        )
    finally:
        pdus = result(reader)
    assert [facts["frame"] for facts, _ in pdus] == expected
    assert summary["pdus_sent"] == len(expected)
    for facts, payload in pdus:
        assert facts.keys() == {"frame", "sample_index", "crc_ok", "esn0_db"}
        assert facts["sample_index"] == (N << 32) + N * facts["frame"]
        assert facts["crc_ok"] is (facts["frame"] != 2) is (payload == payloads[facts["frame"]])


@pytest.mark.parametrize("socket", ["pub", "push"])
def test_without_wait_an_absent_reader_does_not_hold_up_the_run(tmp_path, socket):
    _, summary = frames_to_pdus(PduSink(f"ipc://{tmp_path}/p", socket=socket, wait=False))
    assert (summary["frames_ok"], summary["pdus_sent"], summary["pdus_unsent"]) == (4, 0, 4)


@pytest.mark.parametrize("systematic", [False, True])
def test_our_blocks_stand_in_for_its_own(installed, systematic):
    payloads = random_bits(30, K).ravel().tolist()
    arguments = {"payloads": payloads, "n": N, "frozen": FROZEN, "systematic": systematic}
    theirs, ours, decoded = result(start(installed, "against_its_own_blocks", **arguments))
    assert len(ours) == 30 * N
    assert ours == theirs
    assert decoded == payloads


@pytest.mark.parametrize(
    ("link", "packed", "decoder"),
    [
        ({"n": 1 << 17, "k": 800}, True, {"list_size": 2}),  # larger than GNU Radio's buffers
        ({"n": 512, "k": 203, "convention": "polarsdr"}, False, {"variant": "sr-scl"}),
        ({"n": 216, "k": 40, "options": {"code": "dci", "rnti": 7}}, True, {}),
    ],
)
def test_the_decoder_tags_each_frame_and_sends_the_good_ones(installed, link, packed, decoder):
    bits = random_bits(6, link["k"])
    payloads = np.packbits(bits, axis=1) if packed else bits
    arguments = {"link": link, "packed": packed, "decoder": decoder, "erased_frame": 2}
    got = result(start(installed, "round_trip", payloads=payloads.ravel().tolist(), **arguments))
    good = [0, 1, 3, 4, 5]
    assert np.array_equal(np.reshape(got["data"], payloads.shape)[good], payloads[good])
    assert got["tags"] == [[i * payloads.shape[1], "crc_ok", i in good] for i in range(6)]
    assert [(facts["frame"], data) for facts, data in got["pdus"]] == [
        (i, np.packbits(bits[i]).tobytes().hex()) for i in good
    ]


def test_the_decoders_refuse_constant_input_unless_it_is_allowed(installed):
    assert result(start(installed, "constant_input")) == {"refused": [0, 0], "allowed": [4, 4]}


def test_the_decoders_work_behind_its_demodulator_through_a_slip(installed):
    payloads = random_bits(30, K)
    sent = [row.tobytes().hex() for row in np.packbits(payloads, axis=1)]
    arguments = {"payloads": payloads.tolist(), "slipped_frame": 20}
    results = result(start(installed, "behind_its_demodulator", **arguments))
    assert len(results) == 6
    for name, pdus in results.items():
        got = [data for _, data in pdus]
        if name.startswith("none"):  # it must first find where the frames start
            assert got == [data for data in sent if data in got], name
            assert set(sent[10:20] + sent[23:]) <= set(got), name
        else:
            assert got == sent[:20] + sent[21:], name
    assert "pdu_num" in results["pdu 0.3"][0][0], "the metadata that came with the PDU"


def test_the_packet_link_works_through_its_channel_and_tuner(installed):
    packets = [np.random.default_rng(size).bytes(size).hex() for size in (1, 300, 40)]
    pdus = result(start(installed, "packet_link", packets=packets))
    assert [data for _, data in pdus] == packets
    for facts, _ in pdus:
        assert (facts["link_id"], facts["mode"]) == ("N0CALL", "qpsk-1/2")
        assert facts["offset_hz"] == pytest.approx(4000, abs=200)


def test_its_python_keeps_its_numpy_gets_a_numba_cache_and_is_otherwise_unchanged(installed):
    def printed(program):
        command = [installed.python, "-c", program]
        return subprocess.check_output(command, cwd="/", text=True, timeout=100).splitlines()

    where = "import numpy; print(numpy.__file__)"
    own_numpy, search_path = printed(f"{where}; import sys; print(sys.path)")
    numpy, cache = printed(
        f"import polarsdr_gnuradio, numba; {where}; print(numba.config.CACHE_DIR)"
    )
    assert numpy == own_numpy and str(ROOT) not in search_path
    assert Path(cache).is_relative_to(os.environ["HOME"])


def compiled(flowgraph, tmp_path):
    # Reading all of GNU Radio's block descriptions takes far longer than compiling.
    used = set(re.findall(r"^ +id: (\w+)", flowgraph.read_text(), re.MULTILINE))
    library = Path(shutil.which("grcc")).resolve().parents[1] / "share/gnuradio/grc/blocks"
    (few := tmp_path / "blocks").mkdir()
    for path in library.glob("*.yml"):
        ids = re.findall(r"^id: (\w+)", path.read_text(errors="replace"), re.MULTILINE)
        if {*used, "options"}.intersection(ids) or path.name.endswith(".domain.yml"):
            shutil.copy(path, few)
    settings = os.environ | {"GR_CONF_GRC_GLOBAL_BLOCKS_PATH": str(few)}
    subprocess.run(["grcc", "-o", tmp_path, flowgraph], check=True, timeout=200, env=settings)
    return tmp_path / "polarsdr_example.py"


def test_the_other_blocks_and_the_setters_compile_with_grcc(installed, tmp_path):
    more = {
        "pdu_decoder": ("polarsdr_pdu_decoder", "{code: code, list_size: paths}"),
        "sender": ("polarsdr_packet_transmitter", "{sample_rate: 1e6, link_id: N0CALL}"),
        "receiver": ("polarsdr_packet_receiver", "{sample_rate: 1e6}"),
        "bursts": ("pdu_pdu_to_stream_x", "{type: c}"),
        "paths": ("variable", "{value: '4'}"),
    }
    blocks = "".join(
        f"- name: {name}\n  id: {kind}\n  parameters: {parameters}\n  states: {{state: enabled}}\n"
        for name, (kind, parameters) in more.items()
    )
    wires = ["receiver, pdus, pdu_decoder, pdus", "pdu_decoder, pdus, sender, pdus"]
    wires += ["sender, pdus, bursts, pdus", "bursts, '0', receiver, '0'"]
    text = installed.example.read_text().replace("\nblocks:\n", f"\nblocks:\n{blocks}")
    text = text.replace(
        "\nconnections:\n", "\nconnections:\n" + "".join(f"- [{w}]\n" for w in wires)
    )
    (tmp_path / "more.grc").write_text(text)
    compiled(tmp_path / "more.grc", tmp_path)
    program = "from polarsdr_example import *; graph = polarsdr_example(); graph.set_paths(2); "
    program += "print(graph.pdu_decoder._decoder.choice['list_size'])"
    printed = subprocess.check_output([installed.python, "-c", program], cwd=tmp_path, timeout=100)
    assert printed.split()[-1] == b"2"


def test_the_example_compiles_with_grcc_and_runs(installed, tmp_path):
    command = [installed.python, compiled(installed.example, tmp_path)]
    printed = subprocess.run(
        command, check=True, capture_output=True, text=True, timeout=100
    ).stdout
    for number in range(5):
        assert f"Frame {number}".encode().hex(" ") in printed


def files_in(folder):
    return {path for path in folder.rglob("*polarsdr*") if path.is_file()}


def test_removing_leaves_only_an_example_that_the_user_changed(installed, tmp_path, monkeypatch):
    move_home(monkeypatch, tmp_path / "a user's home")
    monkeypatch.setattr(install, "_SMOKE_TEST", "")  # the fixture has run it
    assert main(["gnuradio", "install"]) == 0
    assert len(files_in(tmp_path)) == 8
    (example,) = tmp_path.rglob("*.grc")
    example.write_text("mine")
    assert main(["gnuradio", "install"]) == main(["gnuradio", "remove"]) == 0
    assert files_in(tmp_path) == {example}
    assert example.read_text() == "mine"


def test_an_installation_that_does_not_work_is_undone(installed, tmp_path):
    unseen = replace(installed, python="/bin/false", modules=tmp_path / "m", blocks=tmp_path / "b")
    with pytest.raises(OSError, match="cannot install the blocks"):
        install.install(unseen)
    with pytest.raises(ValueError, match=r"runs on Python 3\.10.*-m venv"):
        install.install(replace(unseen, python_version="3.10"))
    assert not files_in(tmp_path)


def test_says_when_gnu_radio_is_missing(tmp_path, monkeypatch, capsys):
    move_home(monkeypatch, tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert main(["gnuradio", "install"]) == 2
    assert "apt-get install gnuradio" in capsys.readouterr().err
    assert main(["gnuradio", "install", "--python", str(tmp_path / "python")]) == 2
    assert "not a Python that has GNU Radio" in capsys.readouterr().err


def test_the_folder_is_found_where_companion_has_no_hier_block_lib_dir(tmp_path, monkeypatch):
    """A stand-in with the layout of GNU Radio's development branch."""
    modules = {
        "gr.py": "def version(): return 'v3.11.0.0git'",
        "grc/paths.py": "def get_state_directory(): return '/state'",
        "grc/core/Config.py": "class Config:\n def __init__(self, version, install_prefix): pass",
    }
    for name, text in modules.items():
        (tmp_path / "gnuradio" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "gnuradio" / name).write_text(text)
    (tmp_path / "gnuradio/__init__.py").touch()
    move_home(monkeypatch, tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert install.find_gnuradio(sys.executable).blocks == "/state"
    monkeypatch.setenv("GRC_HIER_PATH", f"/mine{os.pathsep}/other")
    assert install.find_gnuradio(sys.executable).blocks == "/mine"
