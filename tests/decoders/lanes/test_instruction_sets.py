"""Every instruction set gives the portable build's results, bit for bit.

Those that this CPU lacks are compiled over SIMDe, which has their intrinsics in plain C.
"""

import importlib.util
import re
import subprocess
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr.base import cpu
from polarsdr.base.cpu import supported
from polarsdr.base.isa import load
from polarsdr.decoders.lanes import lane_engine
from polarsdr.decoders.lanes.program_layout import PAIRED_WIDTHS, WIDTHS
from polarsdr.nr import UCI
from tests.decoders.cases import VARIANTS, assert_same, tight_decoder
from tests.decoders.lanes.lane_cases import as_bytes, awkward_llrs, codes, zeros_sent
from tests.support import ROOT, need_system_package

GENERATED = Path(cpu.__file__).parent  # the build folder
SIMDE, EMULATED = Path("/usr/include/simde"), Path(__file__).parent / "emulated"


def emulated_builds(isa, folder):
    need_system_package(SIMDE.exists(), "libsimde-dev")

    def build(shape):
        stem, width, paired = shape
        name = stem + f"_{width}" * bool(width) + "_paired" * paired
        flags = ["-Og", "-w", "-Wno-psabi", "-fno-strict-aliasing", "-ffp-contract=off"]
        flags += [f"-DISA_{isa.upper()}", "-shared", "-fPIC"]
        flags += [f"-DLIST_SIZE={width}", f"-DPAIRED={paired:d}", "-DWHOLE_FRAMES=1"] * bool(width)
        folders = EMULATED, ROOT, GENERATED, sysconfig.get_path("include")
        source, library = GENERATED / f"{stem}.c", folder / f"{name}.so"
        subprocess.run(
            ["cc", *flags, *(f"-I{f}" for f in folders), source, "-o", library], check=True
        )
        spec = importlib.util.spec_from_file_location(stem, library)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return f"decoders.lanes.{name}", module

    shapes = [("lane_kernel", 0, False), *(("lane_walker", width, False) for width in WIDTHS)]
    shapes += [("lane_walker", width, True) for width in PAIRED_WIDTHS if isa == "avx512"]
    with ThreadPoolExecutor(3) as pool:
        return dict(pool.map(build, shapes)).__getitem__


def test_every_x86_intrinsic_is_emulated():
    """A CPU that has them all would not notice a missing one."""
    need_system_package(SIMDE.exists(), "libsimde-dev")

    def named_in(*folders):
        text = "".join(path.read_text() for folder in folders for path in folder.rglob("*.h"))
        return set(re.findall(r"\b_mm\d*_\w+\b(?!##)", text))

    used = named_in(ROOT / "polarsdr/decoders/lanes")
    assert used
    assert sorted(used - named_in(SIMDE / "x86", EMULATED)) == []


def decoder_on(isa, loader, *arguments, **keywords):
    with mock.patch.multiple(lane_engine, load=loader, active_isa=lambda: isa):
        return tight_decoder(*arguments, engine="lanes", **keywords)


@pytest.fixture(scope="module", params=["avx512", "avx2", "neon"])
def built(request, tmp_path_factory):
    isa = request.param
    if isa in supported():
        return partial(decoder_on, isa, partial(load, isa=isa))
    return partial(decoder_on, isa, emulated_builds(isa, tmp_path_factory.mktemp(isa)))


def assert_as_portable(built, code, name, seed, **keywords):
    portable = decoder_on("portable", partial(load, isa="portable"), code, name, **keywords)
    ours, llrs = built(code, name, **keywords), awkward_llrs(code, seed)
    for frames in (llrs, as_bytes(llrs), llrs[10:11]):
        sent = zeros_sent(code, frames)
        assert_same(ours.decode(frames, sent=sent), portable.decode(frames, sent=sent))


@pytest.mark.parametrize("list_size", WIDTHS)
@settings(max_examples=8)
@given(code=codes(longest=1024), seed=st.integers(0, 2**32))
def test_full_lists_are_those_of_the_portable_build(built, list_size, code, seed):
    assert_as_portable(built, code, "fast-sscl", seed, list_size=list_size)


@pytest.mark.parametrize("name", VARIANTS)
@settings(max_examples=6)
@given(
    code=codes(),
    size=st.sampled_from([2, 3, 8, 13, 32, 40, 70]),
    exact=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_variants_are_those_of_the_portable_build(built, name, code, size, exact, seed):
    arithmetic = "exact" if exact and name != "genie-scl" else "minsum"
    assert_as_portable(built, code, name, seed, list_size=size, arithmetic=arithmetic)


@pytest.mark.parametrize("name", ["sc", "fast-sscl", "prune-delta"])
def test_dynamic_frozen_bits_are_those_of_the_portable_build(built, name):
    assert_as_portable(built, UCI(19, 300), name, 0)
