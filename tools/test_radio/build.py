"""Builds the test radio and the stand-in libraries into build/, when their sources change."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

SOURCES = Path(__file__).resolve().parent
BUILD = SOURCES.parent.parent / "build" / "test-radio"

TEST_RADIO_PACKAGES = "g++ libsoapysdr-dev"
_HEADERS = {"rtlsdr": "rtl-sdr.h", "hackrf": "libhackrf/hackrf.h", "airspy": "libairspy/airspy.h"}


class MissingPackages(Exception):
    """The build needs these Debian `packages`."""

    def __init__(self, packages: str) -> None:
        super().__init__(f"needs: sudo apt-get install --no-install-recommends {packages}")
        self.packages = packages


def polartest_environment() -> dict[str, str]:
    """Build the test radio, and return the environment in which SoapySDR finds it."""
    target = BUILD / "modules" / "libpolartestSupport.so"
    compiler = shlex.split(os.environ.get("CXX", "c++"))
    flags = ["-std=c++17", "-lSoapySDR"]
    if sys.platform == "linux":
        flags.append(f"-Wl,--version-script={SOURCES / 'hidden.map'}")
    _build(target, compiler, "module.cpp", flags, "SoapySDR/Device.hpp", TEST_RADIO_PACKAGES)
    return {"SOAPY_SDR_PLUGIN_PATH": str(target.parent)}


def standin_environment(radio: str) -> dict[str, str]:
    """Build a stand-in for a vendor's library, and return the environment that preloads it.

    SoapySDR's own driver for `radio`, which is rtlsdr, hackrf or airspy, then runs on top of it.
    """
    packages = f"soapysdr0.8-module-{radio} lib{radio}-dev"
    modules = Path("/usr/lib").glob("*/SoapySDR/modules0.8*/*.so")
    if f"lib{radio}support" not in (module.stem.lower() for module in modules):
        raise MissingPackages(packages)
    target = BUILD / f"lib{radio}-standin.so"
    compiler = shlex.split(os.environ.get("CC", "cc"))
    _build(target, compiler, f"{radio}.c", ["-pthread"], _HEADERS[radio], packages)
    return {"LD_PRELOAD": str(target)}


def _build(
    target: Path, compiler: list[str], source: str, flags: list[str], header: str, packages: str
) -> None:
    inputs = [SOURCES / source, *SOURCES.glob("*.h*")]
    if target.exists() and target.stat().st_mtime >= max(path.stat().st_mtime for path in inputs):
        return
    probe = [*compiler, "-E", "-include", header, "-xc++" if "cpp" in source else "-xc", os.devnull]
    if not shutil.which(compiler[0]) or subprocess.run(probe, capture_output=True).returncode:
        raise MissingPackages(packages)
    target.parent.mkdir(parents=True, exist_ok=True)
    # Built under another name, since another process may be loading the module.
    draft = BUILD / f"{target.name}.{os.getpid()}"
    command = [*compiler, "-O3", "-Wall", "-shared", "-fPIC", str(SOURCES / source), *flags]
    subprocess.run([*command, "-o", draft], check=True)
    draft.replace(target)
