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
    def __init__(self, packages: str) -> None:
        super().__init__(f"needs: sudo apt-get install --no-install-recommends {packages}")
        self.packages = packages


def polartest_environment() -> dict[str, str]:
    """The variable that lets SoapySDR find the test radio."""
    target = BUILD / "modules" / "libpolartestSupport.so"
    compiler = shlex.split(os.environ.get("CXX", "c++"))
    flags = ["-std=c++17", "-lSoapySDR"]
    flags += [f"-Wl,--version-script={SOURCES / 'hidden.map'}"] * (sys.platform == "linux")
    _build(target, compiler, "module.cpp", flags, "SoapySDR/Device.hpp", TEST_RADIO_PACKAGES)
    return {"SOAPY_SDR_PLUGIN_PATH": str(target.parent)}


def standin_environment(radio: str) -> dict[str, str]:
    """The variable that puts a stand-in under SoapySDR's own driver for this radio."""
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
    # Built aside, since another process may be loading the module.
    draft = BUILD / f"{target.name}.{os.getpid()}"
    command = [*compiler, "-O3", "-Wall", "-shared", "-fPIC", str(SOURCES / source), *flags]
    subprocess.run([*command, "-o", draft], check=True)
    draft.replace(target)
