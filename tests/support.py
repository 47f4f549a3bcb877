"""What tests in several folders share."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


def outside_data(name):
    """A file of the outside test data, which lies beside the project. Skips if it is absent."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the outside test data ../shared/data/{name} is absent")
    return path


def need_system_package(present, package):
    """Skip for a missing Debian package. In CI that is a failure."""
    if not present:
        reason = f"needs: sudo apt-get install --no-install-recommends {package}"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
