"""Every instruction set gives the portable build's results, bit for bit.

Those that this CPU lacks are compiled over SIMDe, which has their intrinsics in plain C.
"""

import importlib.util
import subprocess
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr.base import isa as dispatch
from polarsdr.base.cpu import supported
from polarsdr.decoders.lanes.program_layout import LIST_SIZES, PAIRED_LIST_SIZES
from tests.decoders.lanes.lane_cases import as_bytes, assert_same, awkward_llrs, codes, run_kernel
from tests.support import ROOT, need_system_package

GENERATED = ROOT / "build" / "kernels"


def shapes(isa):
    """Each build's list size, and whether it is paired."""
    paired = PAIRED_LIST_SIZES if isa == "avx512" else ()
    return [(size, False) for size in LIST_SIZES] + [(size, True) for size in paired]


def emulated_builds(isa, folder):
    need_system_package(Path("/usr/include/simde").exists(), "libsimde-dev")
    source = GENERATED / "polarsdr/decoders/lanes/lane_kernel.c"

    def build(shape):
        list_size, paired = shape
        library = folder / f"lanes_{list_size}_{paired}.so"
        flags = ["-Og", "-w", "-Wno-psabi", "-fno-strict-aliasing", "-shared", "-fPIC"]
        flags += [f"-DISA_{isa.upper()}", f"-DLIST_SIZE={list_size}", f"-DPAIRED={paired:d}"]
        folders = [
            Path(__file__).parent / "emulated",
            ROOT,
            GENERATED,
            sysconfig.get_path("include"),
        ]
        subprocess.run(
            ["cc", *flags, *(f"-I{f}" for f in folders), source, "-o", library], check=True
        )
        spec = importlib.util.spec_from_file_location("lane_kernel", library)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    with ThreadPoolExecutor(3) as pool:
        return dict(zip(shapes(isa), pool.map(build, shapes(isa)), strict=True))


def native_builds(isa):
    return {
        (size, paired): dispatch.load(
            f"decoders.lanes.lane_kernel_{size}" + "_paired" * paired, isa
        )
        for size, paired in shapes(isa)
    }


@pytest.fixture(scope="module", params=["avx512", "avx2", "neon"])
def builds(request, tmp_path_factory):
    if request.param in supported():
        return native_builds(request.param)
    return emulated_builds(request.param, tmp_path_factory.mktemp(request.param))


@pytest.mark.parametrize("list_size", LIST_SIZES)
@settings(max_examples=15)
@given(code=codes(longest=1024), seed=st.integers(0, 2**32))
def test_results_are_those_of_the_portable_build(builds, list_size, code, seed):
    llrs, portable = awkward_llrs(code, seed), native_builds("portable")[list_size, False]
    for frames in (llrs, as_bytes(llrs)):
        expected = run_kernel(code, list_size, frames, portable)
        for (size, _), build in builds.items():
            if size == list_size:
                assert_same(run_kernel(code, list_size, frames, build), expected)
