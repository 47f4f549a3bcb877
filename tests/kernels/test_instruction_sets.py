"""Every instruction set gives the portable build's results, bit for bit.

Those that this CPU lacks are compiled over SIMDe, which has their intrinsics in plain C.
"""

import importlib.util
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr.decoders.lanes import LIST_SIZES, PAIRED_LIST_SIZES
from polarsdr.kernels import dispatch
from polarsdr.kernels.cpu import supported
from tests.kernels.lane_cases import as_bytes, assert_same, awkward_llrs, codes, run_kernel
from tests.support import ROOT, need_system_package

KERNELS = ROOT / "polarsdr" / "kernels"


def shapes(isa):
    """Each build's list size, and whether it is paired."""
    paired = PAIRED_LIST_SIZES if isa == "avx512" else ()
    return [(size, False) for size in LIST_SIZES] + [(size, True) for size in paired]


def emulated_builds(isa, folder):
    need_system_package(Path("/usr/include/simde").exists(), "libsimde-dev")
    source = folder / "lanes.c"
    directives = "boundscheck=False,wraparound=False,cdivision=True"
    subprocess.run(
        [
            sys.executable,
            "-m",
            "cython",
            "-3",
            "-X",
            directives,
            KERNELS / "lanes.pyx",
            "-o",
            source,
        ],
        check=True,
    )

    def build(shape):
        list_size, paired = shape
        library = folder / f"lanes_{list_size}_{paired}.so"
        flags = ["-Og", "-w", "-Wno-psabi", "-fno-strict-aliasing", "-shared", "-fPIC"]
        flags += [f"-DISA_{isa.upper()}", f"-DLIST_SIZE={list_size}", *["-DPAIRED"] * paired]
        folders = [Path(__file__).parent / "emulated", KERNELS, sysconfig.get_path("include")]
        subprocess.run(
            ["cc", *flags, *(f"-I{f}" for f in folders), source, "-o", library], check=True
        )
        spec = importlib.util.spec_from_file_location("lanes", library)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    with ThreadPoolExecutor(3) as pool:
        return dict(zip(shapes(isa), pool.map(build, shapes(isa)), strict=True))


def native_builds(isa):
    return {
        (size, paired): dispatch.load(f"lanes_{size}" + "_paired" * paired, isa)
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


def test_the_environment_overrides_the_choice(monkeypatch):
    monkeypatch.delenv("POLARSDR_ISA", raising=False)
    assert dispatch.active_isa() == supported()[0]
    monkeypatch.setenv("POLARSDR_ISA", "Portable")
    assert "_lanes_8_portable" in dispatch.load("lanes_8").__file__


def test_a_wrong_override_is_named(monkeypatch):
    monkeypatch.setenv("POLARSDR_ISA", "avx-2")
    with pytest.raises(ValueError, match="did you mean 'avx2'"):
        dispatch.active_isa()
    monkeypatch.setenv("POLARSDR_ISA", "avx2" if "neon" in supported() else "neon")
    with pytest.raises(ValueError, match="this CPU has only"):
        dispatch.active_isa()
