import random
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from polarsdr.modem.link import fragmenter

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    """Calibrations neither come from the user's cache nor go there."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture(autouse=True)
def seeded_serial_numbers(monkeypatch):
    """They are in every frame of link format 1, and so decide what the noise does to it."""
    seeded = SimpleNamespace(randbelow=random.Random(0).randrange)
    monkeypatch.setattr(fragmenter, "secrets", seeded)
