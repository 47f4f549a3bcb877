import pytest

from polarsdr.blocks.doppler import Doppler
from polarsdr.stream.context import Context


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1700000000000 9000\n1700000010000 1000\n", "line 1.*milliseconds"),
        ("1700000000 437509000\n1700000010 437501000\n", "offsets from the centre"),
    ],
)
def test_a_file_in_other_units_is_refused(text, cause, tmp_path):
    (tmp_path / "pass.txt").write_text(text)
    with pytest.raises(ValueError, match=cause):
        Doppler(str(tmp_path / "pass.txt")).open(Context(sample_rate=48e3))
