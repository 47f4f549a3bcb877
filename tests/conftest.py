import random
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from polarsdr.link import sender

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
    """Calibrations and sockets neither come from the user's folders nor go there."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path_factory.mktemp("run")))


@pytest.fixture(autouse=True)
def seeded_frame_numbers(monkeypatch):
    """They are in every frame of link format 2, and so decide what the noise does to it."""
    seeded = SimpleNamespace(randbelow=random.Random(0).randrange)
    monkeypatch.setattr(sender, "secrets", seeded)
