"""What the tests of radios and recordings share."""

import functools

import numpy as np

from polarsdr.io.soapy import library
from tests.support import need_system_package
from tools.test_radio import build

FREQUENCY = 433.92e6


def some_bytes(count):
    return np.random.default_rng(count).bytes(count)


def read_all(reader, step=1000):
    pieces = [chunk.samples for chunk in iter(lambda: reader.read(step), None)]
    reader.close()
    return np.concatenate(pieces) if pieces else np.zeros(0)


def environment_for(builder):
    try:
        return builder() | {"MALLOC_PERTURB_": "165"}  # glibc then spoils memory that is freed
    except build.MissingPackages as missing:
        need_system_package(False, missing.packages)


@functools.cache
def load_test_radio():
    """Into this process, whether or not SoapySDR has looked for its modules already."""
    folder = environment_for(build.polartest_environment)["SOAPY_SDR_PLUGIN_PATH"]
    soapy = library.load()
    soapy.SoapySDR_loadModules()
    soapy.SoapySDR_loadModule(f"{folder}/libpolartestSupport.so".encode())
