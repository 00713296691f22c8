import itertools
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from unittest.mock import Mock

import numpy as np
import pytest
from msgspec.structs import replace

from reports.errors import StoreError
from reports.records import Unit, Verdict
from reports.storage.store import Store, encode


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_closed_store_is_one_file_that_reads_back(store, record, result, run):
    units = [record("1", [result(), result(cell=2)]), record("2'; --", [result(4.4, Verdict.FAIL)])]
    store.update(replace(run, bench="lab"))
    store.close()
    with Store.open(store.path.parent) as again:
        assert again.run == replace(run, bench="lab")
        assert list(again.units()) == units
        assert list(again.units("2'; --")) == units[1:]
        assert list(files(store.path.parent)) == ["results.db"]
        with pytest.raises(StoreError, match="readonly"):
            again.begin(Unit(serial="3", temp_c=25, started=""))


def test_a_run_is_never_overwritten(store, record, result, run):
    unit = record("1", [result()])
    with pytest.raises(StoreError, match="already exists"):
        Store.create(store.path.parent, run)
    assert list(store.units()) == [unit]


def test_results_outlive_a_killed_process_and_are_no_pass(store):
    store.close()
    script = """
import os, sys
from reports.records import Result, Unit, Verdict
from reports.storage.store import Store
store = Store.open(sys.argv[1], write=True)
for verdict in (Verdict.PASS, Verdict.FAIL):
    attempt = store.begin(Unit(serial=verdict, temp_c=25, started=""))
    store.add(attempt, Result(parameter="VCU", verdict=verdict, value=4.35))
os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", script, store.path]).returncode == 9
    for write in (False, True):
        with Store.open(store.path, write=write) as again:
            seen = [(unit.verdict, unit.bin, unit.results[0].value) for unit in again.units()]
        assert seen == [(Verdict.NOT_RUN, 0, 4.35), (Verdict.FAIL, 0, 4.35)]
    assert list(files(store.path.parent)) == ["results.db"]


@pytest.mark.slow
def test_a_kill_at_any_step_of_creation_leaves_a_whole_file_or_none(tmp_path, run):
    script = """
import os, sys, msgspec
from pathlib import Path
from reports.storage import store
from reports.records import Run
left = int(sys.argv[2])
def step(frame, event, call):
    global left
    if event == "c_return" and call.__name__ in ("connect", "executescript", "execute", "link", "unlink"):
        left -= 1
        if left < 0:
            os._exit(9)
run = msgspec.json.decode(sys.argv[3], type=Run)
sys.setprofile(step)
store.Store.create(Path(sys.argv[1]), run).close()
"""
    seen = set()
    for steps in itertools.count():
        folder = tmp_path / str(steps)
        status = subprocess.run([sys.executable, "-c", script, folder, str(steps), encode(run)]).returncode
        if status != 9:
            break
        seen.add(whole := (folder / "results.db").exists())
        with Store.open(folder, write=True) if whole else Store.create(folder, run) as store:
            assert store.run == run
            store.begin(Unit(serial="1", temp_c=25, started=""))
        assert list(files(folder)) == ["results.db"]
    assert (status, seen) == (0, {False, True})


def test_a_disk_without_hard_links_will_do(tmp_path, run, monkeypatch):
    monkeypatch.setattr("os.link", Mock(side_effect=PermissionError))
    Store.create(tmp_path, run).close()
    with pytest.raises(StoreError, match="already exists"):
        Store.create(tmp_path, run)
    assert list(files(tmp_path)) == ["results.db"]


def test_a_pass_needs_its_results_saved(store, record, result):
    unit = record("1", [result(), result(cell=2)])
    for saved in ([], [result()], [result(), result(verdict=Verdict.ERROR)]):
        attempt = store.begin(Unit(serial="2", temp_c=25, started=""))
        for saved_result in saved:
            store.add(attempt, saved_result)
        with pytest.raises(StoreError, match="no pass"):
            store.finish(attempt, replace(unit, serial="2"))
    kept = store.units("2", superseded=True)
    assert [unit.verdict for unit in kept] == [Verdict.NOT_RUN, Verdict.NOT_RUN, Verdict.ERROR]


def test_a_finished_attempt_is_closed(store, record, result):
    record("1", [result()])
    with pytest.raises(StoreError, match="finished"):
        store.add(1, result())


def test_a_full_disk_is_an_error_and_keeps_what_was_saved(store, record, result):
    unit = record("1", [result()])
    store._db.execute("PRAGMA max_page_count = 1")
    with pytest.raises(StoreError, match="disk is full"):
        record("2", [result()] * 100)
    assert next(store.units()) == unit
    assert next(store.units("2")).verdict == Verdict.NOT_RUN


def test_threads_share_a_store(store, record, result):
    with ThreadPoolExecutor(4) as pool:
        units = list(pool.map(lambda n: record(str(n), [result(n + k / 32) for k in range(20)]), range(12)))
    assert sorted(store.units(), key=lambda unit: int(unit.serial)) == units


def test_a_reader_does_not_hinder_the_writer(store, record, result):
    with Store.open(store.path) as reader:
        unit = record("1", [result()])
        store.close()
        assert list(reader.units()) == [unit]
        alone = shutil.copy(store.path, store.path.parent.parent)
    with Store.open(alone) as copy:
        assert list(copy.units()) == [unit]


def test_numpy_numbers_are_stored(store, record, result):
    record("1", [result(np.float64(4.35), cell=np.int64(2))])
    assert next(store.units()).results == [result(4.35, cell=2)]


@pytest.mark.parametrize("write", [False, True])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("PRAGMA user_version = 2", "has format 2"),
        ("PRAGMA application_id = 7; PRAGMA journal_mode = WAL", "not a results file"),
        ("UPDATE run SET record = '{'", "damaged"),
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: b"lot,serial\n" * 50, "not a results file"),
        (lambda data: b"", "not a results file"),
    ],
)
def test_a_file_that_cannot_be_used_is_left_untouched(store, change, message, write):
    store.close()
    if callable(change):
        store.path.write_bytes(change(store.path.read_bytes()))
    else:
        with closing(sqlite3.connect(store.path)) as db:
            db.executescript(change)
    before = files(store.path.parent)
    with pytest.raises(StoreError, match=message):
        Store.open(store.path, write=write)
    assert files(store.path.parent) == before
