"""The lane kernels for any instruction set, on any CPU.

A set that this CPU lacks is compiled over SIMDe, which has its intrinsics in plain C. What is
compiled here stays in the build folder until its source changes.
"""

import hashlib
import importlib.util
import os
import re
import subprocess
import sysconfig
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest import mock

from polarsdr.base import cpu
from polarsdr.base import isa as loader
from polarsdr.decoders import routes
from tests.support import ROOT, need_system_package

GENERATED = Path(cpu.__file__).parent  # the build folder
SIMDE, EMULATED = Path("/usr/include/simde"), Path(__file__).parent / "emulated"
HEADERS = ROOT / "polarsdr/decoders/lanes/isa"
_LANE_MODULE = re.compile(r"polarsdr\.decoders\.lanes\.(\w+?)(?:_(\d+))?(_paired)?_[a-z0-9]+")


def shape_flags(width, paired):
    return [f"-DLIST_SIZE={width}", f"-DPAIRED={paired:d}", "-DWHOLE_FRAMES=1"]


def compiled(name, source, isa, flags):
    """The path of a shared library from this C text. Without inlining, it compiles in a second."""
    flags = [*flags, f"-DISA_{isa.upper()}", "-Og", "-fno-inline", "-w", "-Wno-psabi", "-fwrapv"]
    flags += ["-fno-strict-aliasing", "-ffp-contract=off", "-shared", "-fPIC"]
    if os.uname().sysname == "Darwin":
        flags.append("-Wl,-undefined,dynamic_lookup")
    folders = [ROOT, GENERATED, sysconfig.get_path("include")]
    if isa not in cpu.supported():
        need_system_package(SIMDE.exists(), "libsimde-dev")
        folders.insert(0, EMULATED)
    elif isa.startswith("avx"):
        flags.append("-march=native")
    headers = sorted([*HEADERS.iterdir(), *EMULATED.iterdir(), *GENERATED.rglob("program_*.h")])
    inputs = repr([source, flags, [header.read_text() for header in headers]])
    folder = GENERATED / "for-tests"
    library = folder / f"{name}-{isa}-{hashlib.sha256(inputs.encode()).hexdigest()[:16]}.so"
    if not library.exists():
        folder.mkdir(exist_ok=True)
        draft = library.with_suffix(f".{os.getpid()}")
        command = ["cc", *flags, *(f"-I{each}" for each in folders), "-xc", "-", "-o", draft]
        subprocess.run(command, input=source, text=True, check=True)
        for stale in set(folder.glob(f"{name}-{isa}-*.so")) - {library}:
            stale.unlink(missing_ok=True)
        draft.replace(library)
    return library


@cache
def _kernel(isa, native, name):
    """Only the lane kernels are compiled for the set."""
    if isa in cpu.BUILT and isa in cpu.supported():
        return importlib.import_module(name)
    if not (parts := _LANE_MODULE.fullmatch(name)):
        return importlib.import_module(name.removesuffix(isa) + native)
    stem, width, paired = parts.groups()
    width = 32 if stem == "long_walker" else width
    flags = shape_flags(width, bool(paired)) if width else []
    library = compiled(name, (GENERATED / f"{stem}.c").read_text(), isa, flags)
    spec = importlib.util.spec_from_file_location(stem, library)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@contextmanager
def running_on(isa):
    native = loader.active_isa()
    with (
        mock.patch.object(loader, "import_module", lambda name: _kernel(isa, native, name)),
        mock.patch.object(loader, "active_isa", lambda: isa),
        mock.patch.object(routes, "active_isa", lambda: isa),
    ):
        yield
