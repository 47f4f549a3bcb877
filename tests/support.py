"""What tests in several folders share."""

import os
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
OUTSIDE_DATA = ROOT.parent / "shared" / "data"


def examples(page, language):
    """The code blocks in this language on a page of the manual."""
    text = (ROOT / f"docs/{page}.md").read_text()
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def shell_script(page):
    """A page's shell examples, one command to a line."""
    return "".join(examples(page, "sh")).replace("\\\n", "")


def outside_data(name):
    """A path in the outside test data. Skips without that folder, and fails if it lacks this."""
    if not OUTSIDE_DATA.is_dir():
        pytest.skip("the outside test data ../shared/data is absent")
    if not (OUTSIDE_DATA / name).exists():
        pytest.fail(f"../shared/data is present, but {name} is missing from it")
    return OUTSIDE_DATA / name


def need_system_package(present, package):
    """Skip for a missing Debian package. In CI that is a failure."""
    if not present:
        reason = f"needs: sudo apt-get install --no-install-recommends {package}"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
