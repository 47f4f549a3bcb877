"""The manual's examples run, and its links lead somewhere."""

import doctest
import os
import re
import subprocess
import sys
from importlib import import_module

import pytest

from tests.support import ROOT
from tools import reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
CODE_BLOCK = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)


def name(page):
    return page.name


@pytest.mark.parametrize("page", [p for p in PAGES if EXAMPLE.search(p.read_text())], ids=name)
def test_python_examples_run_in_order(page, tmp_path):
    script = tmp_path / "examples.py"
    script.write_text("\n".join(EXAMPLE.findall(page.read_text())))
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, script], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", CODE_BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", CODE_BLOCK.sub("", page.read_text())):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


def test_the_architecture_names_files_that_exist():
    names = re.findall(
        r"`([\w/-]+\.(?:py|pyx|pxi|toml))`", (ROOT / "docs/architecture.md").read_text()
    )
    missing = [name for name in names if not [*ROOT.glob(name), *ROOT.glob(f"polarsdr/**/{name}")]]
    assert len(names) > 20 and missing == []


def test_the_manual_is_under_22_000_words():
    written = [page for page in PAGES if page.parent.name != "reference"]
    assert sum(len(page.read_text().split()) for page in written) < 22_000


def modules_with_examples():
    paths = (ROOT / "polarsdr").rglob("*.py")
    found = [path.relative_to(ROOT) for path in paths if ">>> " in path.read_text()]
    return sorted(".".join(path.with_suffix("").parts) for path in found)


@pytest.mark.parametrize("module", modules_with_examples())
def test_docstring_examples_give_what_they_show(module):
    failed, tried = doctest.testmod(import_module(module))
    assert tried and not failed


@pytest.mark.parametrize("path", reference.PAGES)
def test_generated_pages_are_current(path):
    assert (ROOT / "docs" / path).read_text() == reference.PAGES[path](), "run `make reference`"
