import argparse
import json
import shutil

import pytest

from ate.cli import export
from ate.errors import InputError
from reports.records import Run
from reports.storage.store import Store


@pytest.fixture
def folder(tmp_path):
    run = Run(id="1", part="PART-A", plan="screen", method="fast", simulated=True, started="", version="0")
    Store.create(tmp_path, run).close()
    return tmp_path


def command(folder, output):
    parser = argparse.ArgumentParser()
    export.add_arguments(parser)
    return export.main(parser.parse_args([str(folder), "--format", "json", "-o", str(output)]))


def test_export(folder):
    assert command(folder, folder / "run.json") == 0
    assert json.loads((folder / "run.json").read_bytes())["run"]["part"] == "PART-A"


def test_bad_paths_are_input_errors(folder):
    with pytest.raises(InputError, match="no such file"):
        command(folder / "missing", folder / "run.json")
    with pytest.raises(InputError, match="cannot write"):
        command(folder, folder / "missing" / "run.json")


@pytest.mark.parametrize("name", ["results.db", "results.db-wal", "renamed.db"])
def test_results_are_never_overwritten(folder, name):
    shutil.copy(folder / "results.db", folder / "renamed.db")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(InputError, match="database"):
        command(folder, folder / name)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
