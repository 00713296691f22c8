import pytest
from msgspec import Struct

from ate.errors import InputError
from ate.files.toml import convert, read_toml


class Step(Struct, forbid_unknown_fields=True, tag="step", tag_field="method"):
    volts: float


class Hold(Struct, forbid_unknown_fields=True, tag="hold", tag_field="method"):
    seconds: float


class Plan(Struct, forbid_unknown_fields=True):
    tests: dict[str, list[Step | Hold]] | None = None


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"method": "hold", "secs": 1}, "tests.VCU[2]: unknown key 'secs'; did you mean 'seconds'?"),
        ({"method": "step", "volts": "x"}, "tests.VCU[2].volts: expected number, got text"),
        ({"method": "step"}, "tests.VCU[2]: missing key 'volts'"),
    ],
)
def test_errors_give_the_key_path(entry, message):
    with pytest.raises(InputError) as error:
        convert({"tests": {"VCU": [{"method": "step", "volts": 1}, entry]}}, Plan)
    assert str(error.value) == message


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_encodings(tmp_path, encoding):
    path = tmp_path / "a.toml"
    path.write_bytes('a = "3 µA"\r\n'.encode(encoding))
    assert read_toml(path) == {"a": "3 µA"}


@pytest.mark.parametrize(
    ("data", "cause"), [(b"a = 1\nb =", "Invalid"), (b"a = nan", "nan"), (b"\na = '\x81'", "line 2.*UTF-8")]
)
def test_bad_files_are_named(tmp_path, data, cause):
    path = tmp_path / "a.toml"
    path.write_bytes(data)
    with pytest.raises(InputError, match=rf"a\.toml.*{cause}"):
        read_toml(path)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"a\.toml: cannot read"):
        read_toml(tmp_path / "a.toml")
