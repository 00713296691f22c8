"""The STDF V4 export: a part per attempt, a test per parameter, cell and set of conditions."""

import math
import struct
import textwrap
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import BinaryIO, NamedTuple

from msgspec.structs import replace

from reports.analysis.summary import shortfall
from reports.analysis.tally import Tally
from reports.errors import StoreError
from reports.exports.stdf_records import NO_COUNT, record
from reports.records import Result, Run, Unit, Verdict
from reports.records.bins import PASS_BIN, with_partial_bin
from reports.storage.store import Store
from reports.units import label, prefix

SIMULATED = "SIMULATED: made on a simulated bench; no real chip was measured"
_ONLY_HEAD, _ALL_SITES = 1, 255  # HEAD_NUM
_NO_TRAY = 0  # the SITE_NUM of a site with a single socket, in a run where others have trays
_ALARM, _NO_VALUE, _NOT_RUN, _NO_VERDICT, _FAILED = 0x01, 0x02, 0x10, 0x40, 0x80  # TEST_FLG
_TEST_FLAGS = {
    Verdict.PASS: 0,
    Verdict.FAIL: _FAILED,
    Verdict.INFO: _NO_VERDICT,
    Verdict.ERROR: _ALARM | _NO_VERDICT,
    Verdict.NOT_RUN: _NOT_RUN | _NO_VERDICT,
}
_ABOVE, _BELOW, _INCLUSIVE = 0x08, 0x10, 0xC0  # PARM_FLG
_NO_SPEC, _NO_LOW, _NO_HIGH = 0x0E, 0x40, 0x80  # a PTR's OPT_FLAG
_RETEST, _ABORTED, _REJECTED, _UNDECIDED = 0x01, 0x04, 0x08, 0x10  # PART_FLG
_NO_TIME, _NOTHING_VALID = 0xCC, 0xFF  # a TSR's or an FTR's OPT_FLAG; a single test's time is never known
_NO_BURN_IN, _NO_COORDINATE = 0xFFFF, -32768
_LITTLE_ENDIAN = 2  # CPU_TYPE
_REMARK_WIDTH = 200  # characters, which leaves room for escapes in a DTR's 255 bytes
_SPELLED = str.maketrans(
    {"Ω": "ohm", "µ": "u", "°": "deg", "±": "+/-", "−": "-", "≤": "<=", "≥": ">=", "×": "x", "\n": " "}
)

_TestKey = tuple[str, int | None, str]


class _Position(NamedTuple):
    """STDF's two levels. Its sites are the places that are tested side by side on one head, as a tray's sockets are."""

    head: int
    site: int

    @classmethod
    def of(cls, run: Run, site: int, socket: int | None) -> "_Position":
        return cls(site, socket or _NO_TRAY) if run.sockets else cls(_ONLY_HEAD, site)


@dataclass
class _Test:
    number: int
    name: str
    model: Result  # the first that tells most: one that was not run may lack its limits and unit
    runs: int = 0
    failures: int = 0
    alarms: int = 0
    least: float = math.inf
    most: float = -math.inf
    total: float = 0.0
    squares: float = 0.0

    @property
    def parametric(self) -> bool:
        return any(_detail(self.model))

    def count(self, result: Result) -> None:
        self.runs += result.verdict != Verdict.NOT_RUN
        self.failures += result.verdict == Verdict.FAIL
        self.alarms += result.verdict == Verdict.ERROR
        if (value := _usable(result)) is not None:
            self.least, self.most = min(self.least, value), max(self.most, value)
            self.total += value
            self.squares += value * value


def write_stdf(store: Store, file: BinaryIO) -> None:
    try:
        file.writelines(_Stream(store).records())
    except struct.error as error:
        raise StoreError(f"{store.path}: a site, bin or time does not fit STDF: {error}") from error


def _detail(result: Result) -> tuple[bool, bool, bool]:
    return (result.low, result.high) != (None, None), result.value is not None, bool(result.unit)


def _usable(result: Result) -> float | None:
    return None if result.verdict in (Verdict.ERROR, Verdict.NOT_RUN) else result.value


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _conditions(unit: Unit) -> str:
    swept = (f",{name}={_number(value)}" for name, value in sorted(unit.conditions.items()))
    return f"{_number(unit.temp_c)}C{''.join(swept)}"


def _seconds(time: str) -> int:
    try:
        return int(datetime.fromisoformat(time).timestamp())
    except ValueError:
        return 0  # STDF's missing time


def _end(unit: Unit, busy_until: float) -> float:
    """When a site was done with this unit and all before it. A tray's chips start together, and share its time."""
    started = _seconds(unit.started)
    if unit.socket is None:
        return max(busy_until, started + unit.bench_s)
    return max(busy_until, started) + unit.bench_s


def _mode(run: Run) -> str:
    """MODE_COD: development, production or engineering."""
    if run.simulated:
        return "D"
    return "P" if run.plan == "screen" and not run.partial else "E"


def _is_good(unit: Unit) -> bool:
    return unit.verdict == Verdict.PASS and unit.bin == PASS_BIN


def _part_flags(unit: Unit) -> int:
    """Whatever is not good is flagged as failed too: many readers look at that bit alone."""
    if _is_good(unit):
        return 0
    if unit.verdict == Verdict.FAIL:
        return _REJECTED
    if unit.verdict == Verdict.PASS:  # of a partial run
        return _UNDECIDED | _REJECTED
    return _ABORTED | _REJECTED


def _remarks(text: str) -> Iterator[bytes]:
    for line in textwrap.wrap(text.translate(_SPELLED), _REMARK_WIDTH):
        yield record("DTR", text_dat=line)


class _Stream:
    """Reads the store twice, since the header and each test's first record speak for the whole file."""

    def __init__(self, store: Store) -> None:
        self.store, self.run = store, store.run
        self.tests: dict[_TestKey, _Test] = {}
        self.numbers: set[int] = set()
        self.parts: dict[str, Unit] = {}  # the last attempt at each, without its results
        self.retested: set[str] = set()
        self.attempts = 0
        self.lots: set[str] = set()
        self.positions = {
            _Position.of(self.run, site, socket)
            for site in range(1, self.run.sites + 1)
            for socket in range(1, max(self.run.sockets, 1) + 1)
        }
        self.temps = {*self.run.temps}
        conditions = {f"{_number(temp)}C" for temp in self.run.temps}
        swept = False
        for unit in store.units(plots=False, superseded=True):
            self.attempts += 1
            self.lots.add(unit.lot or self.run.lot)
            self.positions.add(_Position.of(self.run, unit.site, unit.socket))
            self.temps.add(unit.temp_c)
            swept |= bool(unit.conditions)
            conditions.add(at := _conditions(unit))
            for result in unit.results:
                self._test(result, at)
        self.varied = swept or len(conditions) > 1

    def records(self) -> Iterator[bytes]:
        yield from self._header()
        tally = Tally(self.run.per_chip)
        busy_until: dict[tuple[str, int], float] = {}  # by station and site
        # A run may have grown since the first reading.
        for unit in islice(self.store.units(plots=False, superseded=True), self.attempts):
            yield from self._part(with_partial_bin(self.run, unit))
            tally.add(unit)
            site = (unit.station, unit.site)
            busy_until[site] = _end(unit, busy_until.get(site, 0.0))
        finished = math.ceil(max([_seconds(self.run.started), *busy_until.values()]))
        yield from self._summaries()
        early = "".join(missing.note for missing in shortfall(self.run, tally))
        yield record(
            "MRR", finish_t=finished, usr_desc=SIMULATED if self.run.simulated else "", exc_desc=early
        )

    def _test(self, result: Result, at: str) -> _Test:
        key = (result.parameter, result.cell, at)
        if key not in self.tests:
            # From the name, not the order, so that files of different lots and partial runs agree.
            number = zlib.crc32(f"{label(result)} @{at}".encode()) >> 1
            while number in self.numbers:
                number += 1
            self.numbers.add(number)
            self.tests[key] = _Test(number, label(result).translate(_SPELLED), result)
        test = self.tests[key]
        if _detail(result) > _detail(test.model):
            test.model = result
        return test

    def _name(self, test: _Test, at: str) -> str:
        return f"{test.name} @{at}" if self.varied else test.name

    def _header(self) -> Iterator[bytes]:
        run, started = self.run, _seconds(self.run.started)
        yield record("FAR", cpu_type=_LITTLE_ENDIAN, stdf_ver=4)
        yield record(
            "MIR",
            setup_t=started,
            start_t=started,
            stat_num=1,
            mode_cod=_mode(run),
            burn_tim=_NO_BURN_IN,
            lot_id=",".join(sorted(self.lots)) or run.lot,
            part_typ=run.part,
            node_nam=run.station,
            tstr_typ=f"SIMULATED {run.bench}".strip() if run.simulated else run.bench,
            job_nam=run.plan,
            job_rev=run.hashes.get("plan", "")[:12],
            oper_nam=run.operator,
            exec_typ="ate-bench",
            exec_ver=run.version,
            tst_temp=",".join(map(_number, sorted(self.temps))),
            user_txt=SIMULATED if run.simulated else "",
        )
        for head in sorted({position.head for position in self.positions}):
            sites = sorted(position.site for position in self.positions if position.head == head)
            yield record("SDR", head_num=head, site_grp=head, site_cnt=len(sites), site_num=sites)
        for note in run.notes:
            yield from _remarks(note)

    def _part(self, unit: Unit) -> Iterator[bytes]:
        at = _conditions(unit)
        name = f"{unit.lot}/{unit.serial}" if len(self.lots) > 1 else unit.serial
        if self.varied:
            name += f"@{at}"
        if unit.repeat > 1:
            name += f"#{unit.repeat}"
        position = _Position.of(self.run, unit.site, unit.socket)
        yield record("PIR", head_num=position.head, site_num=position.site)
        for result in unit.results:
            test = self._test(result, at)
            test.count(result)
            yield _result(result, test, self._name(test, at), position)
            if result.verdict == Verdict.FAIL and result.note:
                yield from _remarks(f"{label(result)}: {result.note}")
        flags = _part_flags(unit)
        if name in self.parts:
            flags |= _RETEST
            self.retested.add(name)
        self.parts[name] = replace(unit, results=[])
        yield record(
            "PRR",
            head_num=position.head,
            site_num=position.site,
            part_flg=flags,
            num_test=sum(result.verdict != Verdict.NOT_RUN for result in unit.results),
            hard_bin=unit.bin,
            soft_bin=unit.soft_bin or unit.bin,
            x_coord=_NO_COORDINATE,
            y_coord=_NO_COORDINATE,
            test_t=round(unit.bench_s * 1000),
            part_id=name,
            part_txt="SIMULATED" if self.run.simulated else "",
        )

    def _summaries(self) -> Iterator[bytes]:
        for (*_, at), test in self.tests.items():
            measured = test.least <= test.most
            yield record(
                "TSR",
                head_num=_ALL_SITES,
                test_typ="P" if test.parametric else "F",
                test_num=test.number,
                exec_cnt=test.runs,
                fail_cnt=test.failures,
                alrm_cnt=test.alarms,
                test_nam=self._name(test, at),
                test_lbl=test.model.description.translate(_SPELLED),
                opt_flag=_NO_TIME if measured else _NOTHING_VALID,
                test_min=test.least if measured else 0,
                test_max=test.most if measured else 0,
                tst_sums=test.total,
                tst_sqrs=test.squares,
            )
        units = list(self.parts.values())
        yield from _bins("HBR", [(unit.bin, unit) for unit in units])
        yield from _bins("SBR", [(unit.soft_bin or unit.bin, unit) for unit in units])
        verdicts = Counter(unit.verdict for unit in units)
        yield record(
            "PCR",
            head_num=_ALL_SITES,
            part_cnt=len(units),
            rtst_cnt=len(self.retested),
            abrt_cnt=len(units) - verdicts[Verdict.PASS] - verdicts[Verdict.FAIL],
            good_cnt=sum(map(_is_good, units)),
            func_cnt=NO_COUNT,
        )


def _result(result: Result, test: _Test, name: str, position: _Position) -> bytes:
    flags = _TEST_FLAGS[result.verdict]
    alarm = result.note.translate(_SPELLED) if result.verdict == Verdict.ERROR else ""
    common = {
        "test_num": test.number,
        "head_num": position.head,
        "site_num": position.site,
        "test_txt": name,
        "alarm_id": alarm,
    }
    if not test.parametric:
        return record("FTR", **common, test_flg=flags, opt_flag=_NOTHING_VALID)
    value, model = _usable(result), test.model
    low, high = result.low, result.high
    if (result.value, low, high) == (None, None, None):  # one that was not run may lack its limits
        low, high = model.low, model.high
    value_flags, limit_flags = _INCLUSIVE, _NO_SPEC
    if value is None:
        flags |= _NO_VALUE
    if low is None:
        limit_flags |= _NO_LOW
    elif value is not None and value < low:
        value_flags |= _BELOW
    if high is None:
        limit_flags |= _NO_HIGH
    elif value is not None and value > high:
        value_flags |= _ABOVE
    scale = -prefix(model.high or model.low or model.value or 0, model.unit)[0]
    return record(
        "PTR",
        **common,
        test_flg=flags,
        parm_flg=value_flags,
        result=math.nan if value is None else value,  # a zero would show in a careless reader's statistics
        opt_flag=limit_flags,
        res_scal=scale,
        llm_scal=scale,
        hlm_scal=scale,
        lo_limit=low or 0,
        hi_limit=high or 0,
        units=model.unit.translate(_SPELLED),
    )


def _bins(kind: str, binned: list[tuple[int, Unit]]) -> Iterator[bytes]:
    for number in sorted({number for number, _ in binned}):
        units = [unit for its_bin, unit in binned if its_bin == number]
        names = {unit.bin_name for unit in units}  # a hard bin may gather several
        yield record(
            kind,
            head_num=_ALL_SITES,
            bin_num=number,
            bin_cnt=len(units),
            bin_pf="P" if all(map(_is_good, units)) else "F",
            bin_nam=", ".join(sorted(names - {""})).translate(_SPELLED),
        )
