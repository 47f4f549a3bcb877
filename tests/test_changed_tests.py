from pathlib import Path

import pytest

from tools.changed_tests import touched_tests

SOURCES = {
    "polarsdr/__init__.py": '_HOMES = {"Decoder": "polarsdr.decoders.decoder"}',
    "polarsdr/code/crc.py": "",
    "polarsdr/decoders/decoder.py": "from polarsdr.code import (\n    crc,\n)",
    "polarsdr/io/files.py": "",
    "blocks/output.py": "from polarsdr.io.files import Input",
    "tests/code/test_other.py": "",
    "tests/nr/test_cells.py": "from polarsdr import Decoder",
    "tests/nr/test_output.py": "import polarsdr.blocks.output",
}


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        ("polarsdr/code/crc.py", "other cells"),
        ("polarsdr/decoders/isa/avx2.h", "cells"),
        ("polarsdr/io/files.py", "output"),
        ("tests/nr/test_cells.py", "cells output"),
        ("meson.build", "other cells output"),
        ("LICENSE", ""),
    ],
)
def test_a_change_touches_its_folder_and_its_importers(changed, expected):
    tests = touched_tests([Path(changed)], {Path(name): text for name, text in SOURCES.items()})
    assert [test.stem.removeprefix("test_") for test in tests] == expected.split()
