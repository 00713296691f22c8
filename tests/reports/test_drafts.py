import pytest

from reports.drafts import drafted


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_file_is_replaced_only_when_asked_and_only_by_a_whole_one(tmp_path):
    target = tmp_path / "file"
    target.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), drafted(target, overwrite=True) as draft:
        draft.write_bytes(b"ha")
        raise KeyboardInterrupt
    with pytest.raises(FileExistsError), drafted(target, overwrite=False) as draft:
        draft.write_bytes(b"new")
    assert contents(tmp_path) == {"file": b"old"}
    with drafted(target, overwrite=True) as draft:
        draft.write_bytes(b"new")
    assert contents(tmp_path) == {"file": b"new"}


def test_a_folder_replaces_only_an_empty_one(tmp_path):
    def fill(text):
        with drafted(target, overwrite=False) as draft:
            draft.mkdir()
            (draft / "file").write_bytes(text)

    target = tmp_path / "folder"
    target.mkdir()
    fill(b"first")
    with pytest.raises(OSError):
        fill(b"second")
    assert list(tmp_path.iterdir()) == [target]
    assert contents(target) == {"file": b"first"}
