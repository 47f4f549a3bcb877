"""What tests in several folders share."""

import os
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


def examples(page, language):
    """The code blocks in this language on a page of the manual."""
    text = (ROOT / f"docs/{page}.md").read_text()
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def shell_script(page):
    """A page's shell examples, one command to a line."""
    return "".join(examples(page, "sh")).replace("\\\n", "")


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
