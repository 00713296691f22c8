"""The records of a run. One set of them feeds every output. Values are in SI base units and °C."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Any

from msgspec import Struct


class Verdict(StrEnum):
    PASS = "PASS"
    FAIL = "FAIL"
    INFO = "INFO"  # measured, but no limit applies
    ERROR = "ERROR"  # the bench's fault
    NOT_RUN = "NOT_RUN"


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    """The verdict on a whole. FAIL outranks all, and what is empty or incomplete never passes."""
    seen = set(verdicts)
    for verdict in (Verdict.FAIL, Verdict.ERROR, Verdict.NOT_RUN):
        if verdict in seen:
            return verdict
    return Verdict.PASS if seen else Verdict.NOT_RUN


class Series(Struct):
    name: str
    x: list[float]
    y: list[float]
    dots: bool = False  # separate trials, not a line


class Plot(Struct):
    """The evidence behind a number: the trials of a search, or a scope's acquisition cut down to its corners."""

    x_label: str
    x_unit: str
    y_label: str
    y_unit: str
    series: list[Series]
    marks: list[float] = []  # the places on x that gave the number


class Result(Struct, kw_only=True):
    parameter: str
    cell: int | None = None
    verdict: Verdict
    value: float | None = None  # None for a functional check, and where nothing could be measured
    unit: str = ""
    low: float | None = None
    typ: float | None = None
    high: float | None = None
    uncertainty: float | None = None  # expanded, for 95 % coverage
    note: str = ""
    description: str = ""
    conditions: str = ""
    source: str = ""  # the datasheet table that the limits are from
    by_design: bool = False  # the vendor guarantees these limits by design, not by test
    plot: Plot | None = None


class Unit(Struct, kw_only=True):
    """One test of one chip at one temperature, from power-up to power-down."""

    lot: str = ""
    station: str = ""
    serial: str
    site: int = 1
    socket: int | None = None  # of that site's tray, from 1; None where a site has a single socket
    temp_c: float  # the set point
    conditions: dict[str, float] = {}  # the swept ones, in a campaign
    repeat: int = 1  # a repeat is meant to be compared with the others, whereas a retest replaces
    attempt: int = 1  # set by the store: 2 and up are retests
    superseded: bool = False  # set by the store: a later attempt counts in its place
    reached_c: float | None = None  # what the chamber or the operator read
    verdict: Verdict = Verdict.NOT_RUN
    bin: int = 0  # 0 until it is finished
    soft_bin: int = 0
    bin_name: str = ""
    cut_short: bool = False  # by a stop or a bench fault
    bench_s: float = 0.0
    started: str  # ISO 8601, UTC
    results: list[Result] = []

    @property
    def place(self) -> tuple[str, int, int | None]:
        """Where the chip sat."""
        return self.station, self.site, self.socket

    @property
    def key(self) -> tuple[object, ...]:
        """The same for a unit and its retests."""
        return self.lot, self.serial, float(self.temp_c), self.repeat, sorted(self.conditions.items())


class Identity(Struct):
    name: str  # as the bench file calls it
    driver: str
    address: str
    reply: str  # to *IDN?


class Band(Struct):
    """One row of the limit table, as it is for a typical chip."""

    from_c: float
    to_c: float
    low: float | None
    typ: float | None
    high: float | None
    source: str


class Run(Struct, kw_only=True):
    id: str  # a UUID
    part: str
    datasheet: str = ""
    lot: str = ""
    operator: str = ""
    station: str = ""
    plan: str
    method: str
    simulated: bool
    started: str  # ISO 8601, UTC
    version: str  # of ate-bench
    bench: str = ""
    planned: int = 0  # units; a run that holds fewer ended early, and does not pass. 0 if serials are scanned
    per_chip: int = 1  # units; a chip that has fewer does not pass
    temps: list[float] = []
    sweeps: dict[str, str] = {}  # the unit of each swept condition
    bands: dict[str, list[Band]] = {}  # by parameter, narrowest first
    sites: int = 1
    sockets: int = 0  # in the largest tray; 0 if the bench has none
    guard_band: float = 0.0
    options: dict[str, float] = {}
    notes: list[str] = []  # what every reader must be told, such as "these options are examples"
    instruments: list[Identity] = []
    made_from: list[str] = []  # the ids of the runs that it is merged, rejudged or replayed from
    trace: str = ""  # the name of the file that it is replayed from
    hashes: dict[str, str] = {}  # SHA-256 of the "limits" and "plan" in force
    settings: dict[str, Any] = {}  # what was asked for

    @property
    def only(self) -> list[str]:
        """The tests that `--only` named. Empty if the whole plan was asked for."""
        return list(self.settings.get("only") or ())

    @property
    def partial(self) -> bool:
        """Whether only part of the plan was asked for, so that a pass does not make a good chip."""
        return bool(self.only)
