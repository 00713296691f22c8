import pytest

from ate.errors import InputError
from ate.files.library import find, folders


def test_a_library_comes_before_the_shipped_data(tmp_path):
    own = tmp_path / "limits" / "hy2131.CSV"
    own.parent.mkdir()
    own.touch()
    assert find("limits", "HY2131.csv", [tmp_path]) == own
    assert find("limits", "HY2151.csv", [tmp_path]) == find("limits", "HY2151.csv")
    with pytest.raises(InputError, match=r"no X\.csv in"):
        find("limits", "X.csv", [tmp_path])


def test_a_folder_that_is_no_library_is_refused(tmp_path):
    with pytest.raises(InputError, match="limits/ or testplans/"):
        folders("limits", [tmp_path])
