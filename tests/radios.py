"""What the tests of radios and recordings share."""

import functools
import time
from contextlib import closing, contextmanager

import numpy as np

from polarsdr.blocks.radio_source import RadioSource
from polarsdr.io.soapy import library
from polarsdr.stream.context import Context
from tests.support import need_system_package
from tools.test_radio import build

FREQUENCY, RATE = 433.92e6, 100e3


def some_bytes(count):
    """Return `count` random bytes, the same on every call."""
    return np.random.default_rng(count).bytes(count)


def read_all(reader, step=1000):
    """Return all samples of a recording's reader, and close it."""
    pieces = [chunk.samples for chunk in iter(lambda: reader.read(step), None)]
    reader.close()
    return np.concatenate(pieces) if pieces else np.zeros(0)


def environment_for(builder):
    """Return the environment of a builder of `tools.test_radio.build`, if it can build here."""
    try:
        return builder() | {"MALLOC_PERTURB_": "165"}  # glibc then spoils memory that is freed
    except build.MissingPackages as missing:
        need_system_package(False, missing.packages)


@functools.cache
def load_test_radio():
    """Load the test radio into this process, even if SoapySDR has already loaded its modules."""
    folder = environment_for(build.polartest_environment)["SOAPY_SDR_PLUGIN_PATH"]
    soapy = library.load()
    soapy.SoapySDR_loadModules()
    soapy.SoapySDR_loadModule(f"{folder}/libpolartestSupport.so".encode())


@contextmanager
def opened(kind, arguments="", budget_s=None, error="", **options):
    """Yield an open radio stage on the test radio, which must end with just this `error`."""
    load_test_radio()
    options = {"frequency": FREQUENCY, "sample_rate": RATE} | options
    with closing(kind(f"polartest,{arguments}", **options)) as stage:
        stage.receipts = []
        stage.open(Context(budget_s=budget_s).after(stage.receipts.append))
        if kind is RadioSource:
            stage.start()
        yield stage
    assert len(stage.context.shared.errors) == bool(error), stage.context.shared.errors
    assert all(error in each for each in stage.context.shared.errors)


def receive(source, until):
    """Read batches from a source until `until(batches)` holds, and return them."""
    batches, deadline = [], time.monotonic() + 60
    while not batches or not until(batches):
        assert time.monotonic() < deadline, source.counts()
        if batch := source.read(0.1):
            batches.append(batch)
    return batches
