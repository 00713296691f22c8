"""Every command that opens a results.db refuses a bad one, and leaves it as it is."""

import random
import re
from unittest.mock import MagicMock

import pytest

from ate.cli import main
from reports.errors import StoreError
from reports.storage.store import Store

RUN = ["run", "HY2131-AF1A", "--sim", "--only", "IDD", "--count", "3"]


def flipped(data, at, bit=0):
    return data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :]


DAMAGE = {
    "truncated": (lambda data: data[: len(data) // 2], "damaged"),
    "a digit flipped": (lambda data: flipped(data, re.search(rb'"value":', data).end()), "damaged"),
    "empty": (lambda data: b"", "not a results file"),
    "foreign": (lambda data: b"lot,serial\n" * 99, "not a results file"),
    "newer": (lambda data: data[:63] + b"\x09" + data[64:], "has format 9"),
}


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    folder = tmp_path_factory.mktemp("good")
    assert main([*RUN, "--out", str(folder)]) == 0
    return folder / "results.db"


@pytest.mark.parametrize("damage", DAMAGE)
def test_every_command_refuses_it(good, damage, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("ate.cli.sync.connect", MagicMock())
    change, message = DAMAGE[damage]
    (bad := tmp_path / "bad").mkdir()
    (bad / "results.db").write_bytes(data := change(good.read_bytes()))
    for command in (
        ["export", bad, "--format", "csv", "-o", tmp_path / "out.csv"],
        ["grr", bad],
        ["compare", good, bad],
        ["rejudge", bad, "--out", tmp_path / "new"],
        ["sync", bad, "--db", "unused"],
        [*RUN, "--resume", "--out", bad],
    ):
        assert main(list(map(str, command))) == 2
        assert re.search(rf"results\.db: .*{message}", capsys.readouterr().err)
        assert {path.name: path.read_bytes() for path in bad.iterdir()} == {"results.db": data}
    assert list(tmp_path.iterdir()) == [bad]


@pytest.mark.slow
def test_a_flipped_bit_is_refused_or_changes_nothing(good, tmp_path):
    def read(path):
        with Store.open(path) as store:
            return store.run, list(store.units())

    data, whole, draw, refused = good.read_bytes(), read(good), random.Random(0), 0
    used = [at for at, byte in enumerate(data) if byte]
    for at in draw.sample(used, 500):
        (path := tmp_path / "results.db").write_bytes(flipped(data, at, draw.randrange(8)))
        try:
            assert read(path) == whole
        except StoreError:
            refused += 1
    assert refused > 250


def test_resume_does_not_pass_over_it_to_an_older_run(good, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, data in (("1", good.read_bytes()), ("2", b"damaged")):
        (tmp_path / "runs" / name).mkdir(parents=True)
        (tmp_path / "runs" / name / "results.db").write_bytes(data)
    assert main([*RUN, "--resume"]) == 2
    assert "not a results file" in capsys.readouterr().err
