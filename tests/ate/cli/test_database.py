"""`ate sync` and `ate report`, against a PostgreSQL server that is started here."""

import csv
import itertools
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from uuid import uuid4

import psycopg
import pytest
from msgspec.structs import replace

from ate.cli import main, sync
from reports.records import Plot, Result, Run, Series, Unit, Verdict, overall
from reports.storage import database_sync
from reports.storage.store import Store

PASSWORD = "s3cret-word"
GOOD = Result(parameter="VCU", cell=1, verdict=Verdict.PASS, value=0.1 + 0.2, unit="V", low=0.2, high=0.4)
BAD = replace(GOOD, verdict=Verdict.FAIL, value=0.5)
OTHER = replace(GOOD, parameter="IDD")
OTHER_BAD = replace(OTHER, verdict=Verdict.FAIL)
NO_CONTACT = Result(parameter="CONTACT", verdict=Verdict.FAIL)
BENCH_ERROR = replace(OTHER, verdict=Verdict.ERROR)
ONLY_IDD = {"only": ["IDD"]}
OLD_REPLAY = "A replay of the trace bug.jsonl. Nothing was measured anew."
minutes = itertools.count()


class Server:
    def __init__(self, programs, folder):
        self.programs, self.folder = programs, folder
        self.user = (
            "postgres" if os.name == "posix" and os.geteuid() == 0 else None
        )  # it refuses to run as root
        if self.user:
            shutil.chown(folder, self.user)
        (folder / "password").write_text(PASSWORD, encoding="utf-8")
        (folder / "password").chmod(0o644)
        self.call(
            "initdb", "-U", "ate", "-A", "password", "--pwfile=password", "-E", "UTF8", "--no-locale", "-N"
        )
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        with (folder / "data/postgresql.conf").open("a", encoding="utf-8") as file:
            file.write(f"port={port}\nlisten_addresses='127.0.0.1'\nunix_socket_directories=''\nfsync=off\n")
            file.write("timezone='Asia/Tokyo'\n")
        self.url = f"postgresql://ate:{PASSWORD}@127.0.0.1:{port}/postgres"

    def call(self, program, *arguments):
        command = [self.programs / program, "-D", "data", *arguments]
        subprocess.run(command, cwd=self.folder, user=self.user, check=True, stdout=subprocess.DEVNULL)

    def start(self):
        self.call("pg_ctl", "-w", "-l", "log", "start")

    def crash(self):
        self.call("pg_ctl", "-w", "-m", "immediate", "stop")

    def query(self, text):
        with psycopg.connect(self.url) as db:
            cursor = db.execute(text)
            return cursor.fetchall() if cursor.description else None


@pytest.fixture(scope="module")
def server():
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not found:
        (pytest.fail if os.environ.get("ATE_NO_SKIP") == "1" else pytest.skip)("PostgreSQL is not installed")
    with tempfile.TemporaryDirectory() as folder:  # pytest's own is closed to other users
        server = Server(Path(found).resolve().parent, Path(folder))
        server.start()
        yield server
        server.crash()


@pytest.fixture
def db(server, monkeypatch):
    server.query("DROP SCHEMA IF EXISTS ate CASCADE")
    monkeypatch.setenv("ATE_DB", server.url)
    return server


@pytest.fixture
def runs(tmp_path):
    (tmp_path / "runs").mkdir()
    return tmp_path / "runs"


@pytest.fixture
def station(runs):
    stores = []

    def start(name, **fields):
        usual = {"part": "PART-A", "lot": "L1", "plan": "screen", "method": "fast", "simulated": False}
        run = Run(id=str(uuid4()), station=name, started=now(), version="1", **usual | fields)
        stores.append(Store.create(runs / name, run))
        return stores[-1]

    yield start
    for store in stores:
        store.close()


@pytest.fixture
def report(db, runs, tmp_path):
    def make(*arguments):
        out = tmp_path / uuid4().hex
        assert main(["sync", str(runs)]) == 0
        assert main(["report", "--part", "part-a", "--out", str(out), *arguments]) == 0
        with Store.open(out) as store:
            units = list(store.units(superseded=True))
        verdicts = [(unit.serial, unit.station, unit.verdict) for unit in units if not unit.superseded]
        notes = " ".join(store.run.notes)
        return SimpleNamespace(out=out, run=store.run, units=units, verdicts=verdicts, notes=notes)

    return make


def now():
    return time.strftime("%Y-%m-%dT%H:%M:%S+00:00", time.gmtime(1_800_000_000 + 60 * next(minutes)))


def save(store, serial, *results, finish=True, **fields):
    verdict = overall(result.verdict for result in results)
    usual = {"lot": store.run.lot, "station": store.run.station, "temp_c": 25.0, "started": now()}
    usual["bin"] = 1 if verdict == "PASS" else 2  # in a partial run too, as release 0.1.0 did
    unit = Unit(serial=serial, verdict=verdict, results=[*results], **usual | fields)
    attempt = store.begin(unit)
    for result in results:
        store.add(attempt, result)
    if finish:
        store.finish(attempt, unit)
    return attempt, unit


def counts(db):
    return [db.query(f"SELECT count(*) FROM ate.{table}")[0][0] for table in ("runs", "attempts", "results")]


def test_records_come_back_unchanged(station, report):
    store = station("north")
    plot = Plot("x", "V", "y", "V", [Series("trials", [1.0], [2.0])])
    odd = replace(GOOD, plot=plot, note="批\t\\N\n%s", source="Table 5", by_design=True, uncertainty=1e-300)
    for serial in ["007", "'); DROP TABLE ate.runs; --"]:
        save(store, serial, odd, Result(parameter="wakes", verdict=Verdict.PASS), conditions={"vdd": 3.0})
    save(store, "007", BAD, conditions={"vdd": 3.0})
    save(store, "cut", GOOD, finish=False, conditions={"vdd": 3.0})
    made = report()
    assert made.units == list(store.units(superseded=True))
    assert {"results.db", "report.html", "results.csv", "units.csv"} <= {p.name for p in made.out.iterdir()}


def test_a_growing_run_is_followed(db, runs, station, capsys):
    def synced():
        assert main(["sync", str(runs / "north")]) == 0
        return db.query("SELECT serial, verdict, superseded FROM ate.attempts ORDER BY number")

    store = station("north")
    save(store, "A", BAD)
    save(store, "nul\0", GOOD)
    attempt, unit = save(store, "B", GOOD, finish=False)
    assert synced() == [("A", "FAIL", False), ("nul␀", "PASS", False), ("B", "NOT_RUN", False)]
    store.add(attempt, OTHER)
    synced()
    assert counts(db) == [1, 3, 4]
    store.finish(attempt, unit)
    save(store, "A", GOOD)
    store.update(replace(store.run, planned=9))
    store.close()
    before = store.path.read_bytes()
    assert synced() == [
        ("A", "FAIL", True),
        ("nul␀", "PASS", False),
        ("B", "PASS", False),
        ("A", "PASS", False),
    ]
    assert db.query("SELECT planned, attempts FROM ate.runs") == [(9, 4)]
    assert "copied 3 tests" in capsys.readouterr().out
    synced()
    assert "copied" not in capsys.readouterr().out
    assert counts(db) == [1, 4, 5]
    assert store.path.read_bytes() == before


def test_an_old_copy_removes_only_what_was_unfinished(db, runs, station, tmp_path, capsys):
    store = station("north")
    save(store, "A", GOOD)
    shutil.copytree(runs, tmp_path / "older")
    save(store, "B", BAD)
    shutil.copytree(runs, tmp_path / "after power loss")
    save(store, "C", GOOD, finish=False)
    assert [main(["sync", str(folder)]) for folder in (runs, tmp_path / "after power loss")] == [0, 0]
    assert main(["sync", str(tmp_path / "older")]) == 2
    with Store.open(tmp_path / "older/north", write=True) as fork:
        save(fork, "B", GOOD)
    assert main(["sync", str(tmp_path / "older")]) == 2
    assert capsys.readouterr().err.count("older copy") == 2
    assert db.query("SELECT serial, verdict FROM ate.attempts ORDER BY 1") == [("A", "PASS"), ("B", "FAIL")]


def test_a_damaged_run_does_not_stop_the_others(db, runs, station, capsys):
    (runs / "a").mkdir()
    (runs / "a/results.db").write_bytes(b"rubbish" * 500)
    save(station("b"), "1", GOOD, started="yesterday")
    save(station("c"), "1", GOOD, site=2**40)
    save(station("d"), "1", GOOD)
    assert main(["sync", str(runs)]) == 2
    assert capsys.readouterr().err.count("results.db") == 3
    assert db.query("SELECT station FROM ate.attempts") == [("d",)]


def test_stations_copy_at_once(db, runs, station, monkeypatch):
    monkeypatch.setattr(database_sync, "BATCH", 2)
    for name in "abc":
        store = station(name)
        for serial in range(10):
            save(store, str(serial), GOOD, OTHER)
    with ThreadPoolExecutor(5) as pool:
        folders = [runs / "a", runs / "b", runs / "c", runs, runs]
        assert list(pool.map(main, [["sync", str(folder)] for folder in folders])) == [0] * 5
    assert counts(db) == [3, 30, 60]


def test_watching_resumes_after_a_crash_in_mid_copy(db, runs, station, monkeypatch, capsys, tmp_path):
    store = station("north", planned=4)
    for serial, result in [("A", GOOD), ("B", GOOD), ("A", BAD), ("C", GOOD), ("D", GOOD)]:
        save(store, serial, result)
    insert, calls, rounds = database_sync._insert, itertools.count(1), itertools.count(1)

    def crashing(*arguments):
        if next(calls) == 4:  # between the second batch's attempts and its results
            db.crash()
        insert(*arguments)

    def between_rounds(seconds):
        match next(rounds):
            case 2:
                db.start()
                assert counts(db) == [1, 2, 2]
                assert main(["report", "--part", "PART-A", "--out", str(tmp_path / "half")]) == 0
            case 3:
                raise KeyboardInterrupt

    monkeypatch.setattr(database_sync, "BATCH", 2)
    monkeypatch.setattr(database_sync, "_insert", crashing)
    monkeypatch.setattr(sync, "time", SimpleNamespace(sleep=between_rounds))
    assert main(["sync", str(runs), "--watch", "5"]) == 130
    assert counts(db) == [1, 5, 5]
    out, err = capsys.readouterr()
    assert "copied 3 tests" in out and "partly copied: 2 of 5" in out
    assert err.count("the database:") == 2 and PASSWORD not in err
    with Store.open(tmp_path / "half") as half:  # A's pass is known to be superseded
        assert [(unit.serial, unit.verdict) for unit in half.units()] == [("B", "PASS"), ("A", "NOT_RUN")]
        assert [unit.soft_bin for unit in half.units("A")] == [901]


@pytest.mark.parametrize(
    ("password", "status"), [("wrong-hush", 3), ("a@hush", 2), ("a/hush", 2), ("%hush", 2)]
)
def test_no_password_is_printed(db, runs, station, capsys, password, status):
    station("north")
    url = db.url.replace(PASSWORD, password)
    assert main(["sync", str(runs), "--db", url]) == status
    assert main(["sync", url]) == 2
    assert "hush" not in "".join(capsys.readouterr())


def test_bad_input(db, runs, station, tmp_path, capsys, monkeypatch):
    def refusal(*arguments):
        assert main([str(argument) for argument in arguments]) == 2
        return capsys.readouterr().err

    ask = ["report", "--part", "PART-A", "--out", tmp_path / "out"]
    assert "holds no runs" in refusal(*ask)
    assert "neither" in refusal("sync", runs)
    assert "cannot read" in refusal("sync", runs / "missing")
    assert "--watch" in refusal("sync", runs, "--watch", "nan")
    save(station("north"), "1", GOOD)
    assert main(["sync", str(runs)]) == 0
    assert "no test of X" in refusal(*ask, "--part", "X")
    assert "lot L9" in refusal(*ask, "--lot", "L1", "--lot", "L9")
    assert "never overwritten" in refusal(*ask, "--out", runs)
    db.query("UPDATE ate.format SET version = 2")
    assert "format 2" in refusal("sync", runs)
    monkeypatch.setitem(sys.modules, "psycopg", None)
    assert "ate-bench[postgres]" in refusal(*ask)
    monkeypatch.delenv("ATE_DB")
    assert "ATE_DB" in refusal(*ask)
    assert list(tmp_path.iterdir()) == [runs]


def test_a_later_test_on_another_station_supersedes(db, station, report):
    north, south, west = station("north"), station("south", hashes={"limits": "x"}), station("west", lot="L2")
    save(north, "1", BAD)
    save(south, "2", GOOD)
    save(south, "1", GOOD)
    save(north, "2", BAD)
    save(west, "2", GOOD)
    made = report()
    assert made.verdicts == [("1", "south", "PASS"), ("2", "north", "FAIL"), ("2", "west", "PASS")]
    assert "limits differ" in made.notes and "supersede a failure: 1" in made.notes
    assert "plans differ" not in made.notes
    with (made.out / "units.csv").open(encoding="utf-8", newline="") as file:
        assert [row["lot"] for row in csv.DictReader(file) if row["serial"] == "2"][-1] == "L2"
    assert report("--lot", "L2").verdicts == [("2", "west", "PASS")]
    assert report("--station", "north").verdicts == [("1", "north", "FAIL"), ("2", "north", "FAIL")]
    assert main(["sync", str(made.out)]) == 0
    assert counts(db) == [3, 5, 5]


def test_a_replay_does_not_replace_a_later_failure(db, runs, report, tmp_path):
    run = ["run", "HY2131-AF1A", "--sim", "--only", "IDD", "--lot", "L1", "--station", "north"]
    trace = str(tmp_path / "first.jsonl")
    assert main([*run, "--trace", trace, "--out", str(runs / "1")]) == 0
    assert main([*run, "--sim-set", "IDD=20uA", "--out", str(runs / "2")]) == 1
    assert main(["replay", trace, "--out", str(runs / "3")]) == 0
    with Store.open(runs / "1", write=True) as first:  # both may have begun in the same second
        first.update(replace(first.run, started="2001-01-01T00:00:00+00:00"))
    assert report("--part", "HY2131-AF1A").verdicts == [("0001", "north", "FAIL")]
    assert counts(db)[0] == 2


@pytest.mark.parametrize("already_copied", [False, True])
def test_nor_does_a_replay_of_the_first_release(db, runs, station, report, monkeypatch, already_copied):
    north = station("north")
    save(north, "1", GOOD)
    save(north, "1", BAD)
    save(station("replay", notes=[OLD_REPLAY], planned=5), "1", GOOD)
    if already_copied:
        with monkeypatch.context() as first_release:
            first_release.setattr(database_sync, "is_derived", lambda run: False)
            assert main(["sync", str(runs)]) == 0
    made = report()
    assert (made.verdicts, made.run.planned) == ([("1", "north", "FAIL")], 1)
    assert counts(db)[0] == (2 if already_copied else 1)
    assert ("replays of a trace: 1" in made.notes) == already_copied


def test_real_tests_that_were_added_to_such_a_replay_count(station, report):
    north, resumed = station("north"), station("replay", notes=[OLD_REPLAY])
    save(north, "1", BAD)
    save(north, "2", GOOD)
    save(resumed, "1", GOOD)
    resumed.update(replace(resumed.run, notes=[OLD_REPLAY, f"Resumed at {now()} by Ann."]))
    save(resumed, "2", BAD)
    assert report().verdicts == [("1", "north", "FAIL"), ("2", "replay", "FAIL")]


def test_a_narrower_test_never_makes_a_pass(station, report):
    whole, part = station("whole"), station("part", settings={"only": ["IDD"]})
    other_plan = station("other", hashes={"plan": "x"})
    for serial, result in [("1", BAD), ("2", GOOD), ("3", GOOD), ("4", BAD)]:
        save(whole, serial, result, OTHER)
    for serial in "125":
        save(part, serial, OTHER)
    save(part, "3", replace(OTHER, verdict=Verdict.FAIL))
    save(other_plan, "4", OTHER)
    made = report()
    verdicts = {serial: verdict for serial, _, verdict in made.verdicts}
    assert verdicts == {"1": "FAIL", "2": "PASS", "3": "FAIL", "4": "FAIL", "5": "NOT_RUN"}
    (incomplete,) = [unit for unit in made.units if unit.serial == "5"]
    assert (incomplete.bin, incomplete.soft_bin, incomplete.bin_name) == (9, 902, "Partial test only")
    assert "only part of the plan: IDD" in made.notes and "plans differ" in made.notes


def standing(made):
    return {unit.serial: (unit.verdict, unit.bin) for unit in made.units if not unit.superseded}


@pytest.mark.parametrize("first_settings", [{}, ONLY_IDD], ids=["whole", "partial"])
def test_nothing_in_a_partial_run_replaces_an_earlier_failure(station, report, first_settings):
    first, part = station("first", settings=first_settings), station("part", settings=ONLY_IDD)
    for serial in "1234":
        save(first, serial, OTHER_BAD, bin=4)
    save(part, "1", OTHER)
    save(part, "2", BENCH_ERROR, bin=9)
    save(part, "3", NO_CONTACT, bin=8)
    save(part, "4", OTHER, finish=False)
    assert standing(report()) == dict.fromkeys("1234", ("FAIL", 4))


def test_only_a_failure_in_a_partial_run_takes_away_a_whole_pass(station, report):
    part, whole = station("part", settings=ONLY_IDD, per_chip=3), station("whole")
    save(part, "hot before", OTHER, temp_c=85.0)
    kept = ["hot before", "again", "hot", "error", "reseated"]
    for serial in [*kept, "fails"]:
        save(whole, serial, GOOD, OTHER)
    save(part, "again", OTHER)
    save(part, "hot", OTHER, temp_c=85.0)
    save(part, "error", BENCH_ERROR, bin=9)
    save(part, "reseated", NO_CONTACT, bin=8)
    save(part, "reseated", OTHER)
    save(part, "fails", OTHER_BAD, bin=4)
    made = report()
    assert standing(made) == dict.fromkeys(kept, ("PASS", 1)) | {"fails": ("FAIL", 4)}
    assert not made.run.partial
    assert "5 of 6 chips passed<" in (made.out / "report.html").read_text(encoding="utf-8")


def test_a_partial_failure_is_added_to_an_earlier_one_which_keeps_its_bin(station, report):
    whole, part = station("whole"), station("part", settings=ONLY_IDD)
    save(whole, "1", BAD, replace(OTHER, verdict=Verdict.NOT_RUN))
    save(whole, "2", NO_CONTACT, bin=8)
    for serial in "12":
        save(part, serial, OTHER_BAD, bin=4)
    made = report()
    assert standing(made) == {"1": ("FAIL", 2), "2": ("FAIL", 4)}
    (both,) = [unit for unit in made.units if unit.serial == "1" and not unit.superseded]
    assert [(result.parameter, result.verdict) for result in both.results] == [
        ("VCU", "FAIL"),
        ("IDD", "FAIL"),
    ]
    save(station("again"), "1", GOOD, OTHER)
    assert standing(report())["1"] == ("PASS", 1)


def test_a_partial_run_that_was_stored_with_bin_1_is_not_reported_so(db, station, report):
    part = station("part", settings=ONLY_IDD)
    save(part, "1", NO_CONTACT, bin=8)
    save(part, "1", OTHER)
    made = report()
    assert (standing(made), made.units[-1].soft_bin, made.run.partial) == ({"1": ("PASS", 9)}, 902, True)
    assert db.query("SELECT bin FROM ate.attempts ORDER BY number") == [(8,), (1,)]


def test_neither_a_clock_set_back_nor_a_missing_lot_hides_a_failure(station, report):
    north, south = station("north", lot=""), station("south", lot="")
    save(north, "1", GOOD)
    save(north, "1", BAD, started="2001-01-01T00:00:00+00:00")
    save(south, "1", GOOD)
    assert report().verdicts == [("1", "north", "FAIL"), ("1", "south", "PASS")]


def test_simulated_runs_are_not_mixed_with_real_ones(station, report, tmp_path, capsys):
    save(station("real"), "1", BAD)
    save(station("model", simulated=True), "1", GOOD)
    real, model = report("--real"), report("--simulated")
    assert (real.verdicts, real.run.simulated) == ([("1", "real", "FAIL")], False)
    assert (model.verdicts, model.run.simulated) == ([("1", "model", "PASS")], True)
    assert main(["report", "--part", "PART-A", "--out", str(tmp_path / "out")]) == 2
    assert "--real or --simulated" in capsys.readouterr().err


def test_sockets_come_back_beside_a_run_without_a_tray(db, station, report):
    save(station("north"), "A", GOOD)
    save(station("south", sockets=16), "B", GOOD, socket=12)
    made = report()
    assert (made.run.sockets, [unit.socket for unit in made.units]) == (16, [None, 12])
    with (made.out / "units.csv").open(encoding="utf-8", newline="") as file:
        assert [row["socket"] for row in csv.DictReader(file)] == ["", "12"]
    assert db.query("SELECT serial FROM ate.attempts WHERE (extra->>'socket')::integer = 12") == [("B",)]


def test_a_run_that_the_first_release_copied_is_not_written_again(db, runs):
    def row_versions():
        return [db.query(f"SELECT xmin::text FROM ate.{table}") for table in ("runs", "attempts", "results")]

    released = Path(__file__).parents[2] / "reports/formats/1-lot"
    shutil.copy(released / "results.db", runs)
    assert main(["sync", str(runs)]) == 0
    old = json.loads((released / "expected.json").read_bytes())
    for table, record in (
        ("runs", old["run"]),
        ("attempts", old["units"][0]),
    ):  # down to that release's fields
        for (name,) in db.query(f"SELECT DISTINCT jsonb_object_keys(extra) FROM ate.{table}"):
            if name not in record:
                db.query(f"UPDATE ate.{table} SET extra = extra - '{name}'")
    before = row_versions()
    assert main(["sync", str(runs)]) == 0
    assert row_versions() == before
