"""The encodings of users' text files."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarsdr.base.text_files import decoded

PIECES = ["0 1 2 ", "\n", 'input = "', "größe", "µs", "“é”", "данные", "文件", "°", "€5", "#", "📡"]
texts = st.lists(st.sampled_from(PIECES), max_size=30).map(lambda parts: "n = 1\n" + "".join(parts))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@given(text=texts)
def test_unicode_reads_as_written(encoding, text):
    assert decoded(text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", ["# größte “Stellen”\n3 5 6 7\n", 'budget = "50 µs"\n', "3,5,6,7"])
def test_windows_code_page_and_utf_16_without_a_mark(encoding, text):
    assert decoded(text.encode(encoding)) == text
