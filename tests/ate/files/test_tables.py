import pytest

from ate.errors import InputError
from ate.files.tables import Columns, read_table


def read(tmp_path, text, **keywords):
    path = tmp_path / "t.csv"
    path.write_bytes(text.encode("utf-8"))
    return read_table(path, Columns(("serial", "value"), ("note",), **keywords))


def texts(row):
    return {name: row[name] for name in row.cells}


@pytest.mark.parametrize("delimiter", ",;\t")
def test_dialects_read_alike(tmp_path, delimiter):
    text = "\ufeffLot 7\r\n\r\n Value | SERIAL |\r\n||\r\n1E-06 | 007|\r\n".replace("|", delimiter)
    (row,) = read(tmp_path, text)
    assert (row.line, texts(row)) == (5, {"serial": "007", "value": "1E-06", "note": ""})


def test_aliases_and_other_columns(tmp_path):
    (row,) = read(tmp_path, "id,value,colour\n1,2,red", aliases={"id": "serial"}, ignore_others=True)
    assert texts(row) == {"serial": "1", "value": "2", "note": ""}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("serial,valu\n1,2", "line 1: no 'value' column"),
        ("serial,value,nots\n1,2,3", "line 1: unknown column 'nots'; did you mean 'note'"),
        ("serial,value,Value\n1,2,3", "two 'value' columns"),
        ("serial,value\n1,4,35", "line 2: a cell has no heading"),
        ("serial,value\n1", "line 2: the row ends before"),
        ('serial,value\n1,"2\n3,4\n', "line 2: cannot split"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
