"""The erasure code, against its definition in the manual and the shards of released senders."""

import hashlib
import json
import re
import runpy
import subprocess
import sysconfig
from functools import cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarsdr.base import cpu, isa
from polarsdr.link import reed_solomon
from polarsdr.link.reed_solomon import decode, encode
from tests.support import ROOT, need_system_package, outside_data

# From repair-vectors.json of commit 7c441d4: (R, bytes) and the SHA-256 of all 2R repair shards.
RELEASED = {
    (1, 2): "f11abecf5f9f75e45437732cee45e3380ce3c28e3424fdfe4226a19cf5974f65",
    (5, 118): "2845dd2a20cb97b115e9b345511ba59cf392b34880211e83b7e62768d90b5db5",
    (37, 244): "966a87c0ee2885f57e78bcb6e8938e3e42fdf1bd7c95235a8650c76a2baca959",
    (300, 372): "cf992a2b1eafc0423ad122c304027a259db444df6d67e48d5bbe3c0e0a0cab07",
}
GENERATED = Path(cpu.__file__).parent  # the build folder
sizes = st.integers(1, 100).map(lambda elements: 2 * elements)
seeds = st.integers(0, 2**32)


def random_shards(seed, count, size):
    return np.random.default_rng(seed).integers(0, 256, (count, size), np.uint8)


def digest_of_repairs(count, size):
    stream = hashlib.shake_128(f"{count} {size}".encode()).digest(count * size)
    data = np.frombuffer(stream, np.uint8).reshape(count, size)
    return hashlib.sha256(encode(data, 2 * count)).hexdigest()


def assert_restored(seed, count, size, repairs, first=0):
    data = random_shards(seed, count, size)
    shards = np.vstack([data, encode(data, repairs, first)])
    numbers = np.r_[:count, count + first : count + first + repairs]
    rng = np.random.default_rng(seed)
    kept = rng.permutation(len(shards))[: count + rng.integers(2)]
    np.testing.assert_array_equal(decode(count, numbers[kept], shards[kept]), data)


@cache
def defined_repair_shard():
    return runpy.run_path(ROOT / "examples/link/repair_code.py")["repair_shard"]


def test_the_manual_lists_the_basis_of_the_example():
    basis = runpy.run_path(ROOT / "examples/link/repair_code.py")["BASIS"]
    listed = re.findall(r"\b[0-9A-F]{4}\b", (ROOT / "docs/repair-code.md").read_text())
    assert [int(number, 16) for number in listed[:16]] == basis


def test_the_example_transmitter_matches_the_manuals_vector():
    digits = runpy.run_path(ROOT / "examples/link/transmitter.py")["digits"]
    assert f'"{digits}"' in (ROOT / "docs/link-vectors.json").read_text()


def test_the_released_vectors():
    for vector in json.loads(outside_data("released/7c441d4/repair-vectors.json").read_text()):
        assert digest_of_repairs(vector["shards"], vector["bytes"]) == vector["repair_sha256"]


@given(seeds, st.integers(1, 20), sizes, st.integers(0, 65000), st.integers(1, 70))
def test_repair_shards_are_as_the_manual_defines(seed, count, size, first, repairs):
    data = random_shards(seed, count, size)
    shards, last = [row.tobytes() for row in data], first + repairs - 1
    computed = encode(data, repairs, first)
    assert computed[0].tobytes() == defined_repair_shard()(shards, first)
    assert computed[-1].tobytes() == defined_repair_shard()(shards, last)


@given(seeds, st.integers(1, 300), sizes, st.integers(0, 700), st.integers(0, 700))
def test_any_shards_that_are_enough_give_the_data(seed, count, size, repairs, first):
    assert_restored(seed, count, size, repairs, first)


@pytest.mark.parametrize("count", [1, 5, 32768])
def test_the_last_repair_shards_alone_give_the_data(count):
    data, first = random_shards(0, count, 2), 65536 - (1 << (count - 1).bit_length()) - count
    numbers = np.arange(count) + count + first
    np.testing.assert_array_equal(decode(count, numbers, encode(data, count, first)), data)
    with pytest.raises(ValueError, match="at most"):
        encode(data, count + 1, first)
    with pytest.raises(ValueError, match="no shard number"):
        decode(count, numbers + 1, data)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: decode(3, [0, 4, 4], random_shards(0, 3, 2)), "3 different shards are needed"),
        (lambda: decode(2, [0, -1], random_shards(0, 2, 2)), "no shard number -1"),
        (lambda: decode(2, [0], random_shards(0, 2, 2)), "as many numbers"),
        (lambda: encode(random_shards(0, 2, 3), 1), "even number"),
        (lambda: encode(random_shards(0, 0, 2), 1), "1 to 32768 data shards"),
        (lambda: encode(random_shards(0, 2, 2), -1), "negative"),
    ],
)
def test_wrong_calls_name_their_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def emulated_kernel(name, folder):
    """The kernel over SIMDe, which has the intrinsics of other CPUs in plain C."""
    need_system_package(Path("/usr/include/simde").exists(), "libsimde-dev")
    source, library = GENERATED / "repair.c", folder / "repair.so"
    folders = ROOT / "tests/decoders/lanes/emulated", ROOT / "polarsdr/link"
    flags = [f"-I{each}" for each in (*folders, sysconfig.get_path("include"))]
    flags += ["-w", "-Wno-psabi", "-shared", "-fPIC", f"-DISA_{name.upper()}"]
    subprocess.run(["cc", *flags, source, "-o", library], check=True)
    spec = spec_from_file_location("repair", library)
    spec.loader.exec_module(kernel := module_from_spec(spec))
    return kernel


@pytest.mark.parametrize("name", ["portable", "avx2", "avx512", "neon"])
def test_every_instruction_set_gives_the_released_shards(name, tmp_path, monkeypatch):
    if name in cpu.supported() and name in cpu.BUILT:
        kernel = isa.load("link.repair", name)
    else:
        kernel = emulated_kernel(name, tmp_path)
    monkeypatch.setattr(reed_solomon, "_kernel", lambda: kernel)
    for (count, size), digest in RELEASED.items():
        assert digest_of_repairs(count, size) == digest
        assert_restored(0, count, size, count)
