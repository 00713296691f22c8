import pytest

from reports.exports.export import export
from reports.records import Identity, Plot, Result, Run, Series, Unit, Verdict, overall
from reports.storage.store import Store

STARTED = "2026-01-05T09:30:00+00:00"
BINS = {Verdict.PASS: 1, Verdict.FAIL: 2}


@pytest.fixture
def run():
    return Run(
        id="run-1",
        part="PART-A",
        lot="L1",
        plan="screen",
        method="fast",
        simulated=True,
        started=STARTED,
        version="0.1.0",
        notes=["These options are examples."],
        instruments=[Identity("smu", "b2900", "SIM::1", "Maker,Model,SN7,1.0")],
        hashes={"limits": "ab" * 32},
    )


@pytest.fixture
def store(tmp_path, run):
    with Store.create(tmp_path / "run", run) as store:
        yield store


@pytest.fixture
def exported(store, tmp_path):
    def read(format):
        export(store, format, tmp_path / "out")
        return (tmp_path / "out").read_text(encoding="utf-8")

    return read


@pytest.fixture
def result():
    def make(value=4.35, verdict=Verdict.PASS, **fields):
        plot = Plot("Cell", "V", "Output", "V", [Series("trials", [4.3, 4.4], [0.0, 8.0], dots=True)], [4.35])
        usual = {"parameter": "VCU", "cell": 1, "unit": "V", "low": 4.33, "high": 4.37, "plot": plot}
        return Result(value=value, verdict=verdict, **usual | fields)

    return make


@pytest.fixture
def record(store):
    """Store one chip's results as a run does, and give back its unit."""

    def save(serial, results, temp_c=25.0, finish=True, **fields):
        verdict = overall(result.verdict for result in results)
        usual = {"lot": store.run.lot, "bin": BINS.get(verdict, 9), "bench_s": 2.5, "started": STARTED}
        unit = Unit(serial=serial, temp_c=temp_c, verdict=verdict, results=results, **usual | fields)
        attempt = store.begin(unit)
        for result in results:
            store.add(attempt, result)
        if finish:
            store.finish(attempt, unit)
        return unit

    return save
