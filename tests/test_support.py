"""A set of outside data that has gone missing cannot pass as a skipped test."""

import pytest

from tests import support


def test_outside_data_skips_only_where_its_whole_folder_is_absent(tmp_path, monkeypatch):
    monkeypatch.setattr(support, "OUTSIDE_DATA", tmp_path / "data")
    with pytest.raises(pytest.skip.Exception):
        support.outside_data("nr")
    (tmp_path / "data" / "nr").mkdir(parents=True)
    assert support.outside_data("nr") == tmp_path / "data" / "nr"
    with pytest.raises(pytest.fail.Exception, match="papers is missing"):
        support.outside_data("papers")
