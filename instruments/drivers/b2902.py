"""Keysight B2900 series: one or two source-measure channels."""

import math
from typing import ClassVar

from instruments.compat import keep_old_names
from instruments.drivers.base import LINE_HZ, Driver, Settings
from instruments.drivers.smu import SmuChannel, ranges
from instruments.link import Link
from instruments.roles import Reading, SourceSpec

OVER_RANGE = 1.05  # a range's top, over its name
MAX_LIMIT_A = 0.105
MAX_PULSE_S = 100_000.0
NPLC_SPAN = (0.001, 100)
COMMON_CYCLES = 5  # at 50 Hz, these last as long as 6 at 60 Hz

# Each row is a range's top, and its accuracy in per cent and as an offset.
_VOLTS = [(0.21, 0.015, 225e-6), (2.1, 0.02, 350e-6), (21.0, 0.015, 5e-3), (210.0, 0.015, 50e-3)]
_AMPS = [
    (105e-9, 0.06, 100e-12),
    (1.05e-6, 0.025, 500e-12),
    (10.5e-6, 0.025, 1.5e-9),
    (105e-6, 0.02, 25e-9),
    (1.05e-3, 0.02, 200e-9),
    (10.5e-3, 0.02, 2.5e-6),
    (105e-3, 0.02, 20e-6),
]


SPEC = SourceSpec(
    ranges=ranges(_VOLTS, 210_000),
    settle_s=200e-6,
    min_limit_a=10e-9,
    max_limit_a=MAX_LIMIT_A,
    sinks=True,
    opens=True,
    min_pulse_s=50e-6,
    volt_ranges=ranges(_VOLTS, 2_100_000),
    amp_ranges=ranges(_AMPS, 1_050_000),
)
# What the commands call each range, by its top.
NOMINAL = {on.top: f"{on.top / OVER_RANGE:g}" for on in SPEC.ranges + SPEC.amp_ranges}


class B2902(Driver):
    specs: ClassVar[tuple[SourceSpec, ...]] = (SPEC, SPEC)
    models = "B29[01]2[AB]"
    # *RST ties both LO terminals to earth, which would short a stack of cells.
    reset_message = "*RST;:OUTP1:LOW FLO;:OUTP2:LOW FLO;:OUTP1:OFF:MODE HIZ;:OUTP2:OFF:MODE HIZ"

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._sources = [B2902Channel(self, n) for n in range(1, len(self.specs) + 1)]

    def use_mains(self, hertz: float | None) -> None:
        """It does not detect the mains, and keeps whatever it was last told."""
        super().use_mains(hertz)
        self.line_hz = 60 if hertz == 60 else LINE_HZ
        self.ask(f":SYST:LFR {self.line_hz}")


class B2901(B2902):
    specs = (SPEC,)
    models = "B2901[AB]"
    reset_message = "*RST;:OUTP1:LOW FLO;:OUTP1:OFF:MODE HIZ"


class B2911(B2901):
    """It has the B2901's accuracy. Its finer steps and its 10 nA range are not used."""

    models = "B2911[AB]"


class B2902Channel(SmuChannel):
    def __init__(self, driver: Driver, n: int) -> None:
        super().__init__(driver, n, SPEC, f":OUTP{n} {{}}", f":OUTP{n}?")
        self._low = f":OUTP{n}:LOW {{}}"
        self._mode = f":SOUR{n}:FUNC:MODE {{}}"
        self._shape = f":SOUR{n}:FUNC:SHAP {{}}"
        self._level = f":SOUR{n}:VOLT {{}}"
        self._peak = f":SOUR{n}:VOLT:TRIG {{}}"
        self._limit = f":SENS{n}:CURR:PROT {{}}"
        self._amp_range = f":SENS{n}:CURR:RANG {{}}"
        self._lowest_amp_range = f":SENS{n}:CURR:RANG:AUTO:LLIM {{}}"
        self._nplc = f":SENS{n}:CURR:NPLC {{}}"  # shared with voltage

    def prepare(self, max_volts: float, limit_amps: float) -> None:
        driver, n = self._driver, self._n
        volt_range = driver.range_for("a voltage", max_volts, SPEC.volt_ranges)
        limit, limit_range = self._checked_limit(limit_amps)
        self._forget_output()
        driver.known.pop(self._amp_range, None)
        self._confirm_floating(
            {
                f":OUTP{n}:OFF:MODE {{}}": "HIZ",
                self._output: "OFF",
                self._low: "FLO",
                f":OUTP{n}:ON:AUTO {{}}": "OFF",  # or a measurement would switch the output on
                self._mode: "VOLT",
                self._shape: "DC",
                self._level: 0.0,
                self._peak: 0.0,
                f":SOUR{n}:VOLT:RANG:AUTO {{}}": "OFF",
                f":SOUR{n}:VOLT:RANG {{}}": NOMINAL[volt_range.top],
                self._limit: limit,
                f":SENS{n}:FUNC {{}}": '"VOLT","CURR"',
                f":SENS{n}:CURR:RANG:AUTO {{}}": "OFF",
                self._amp_range: NOMINAL[limit_range.top],
            }
        )
        self._volt_range = volt_range
        self._limit_range = limit_range
        self._is_voltmeter = False

    def _confirm_floating(self, settings: Settings) -> None:
        """Send `settings`, and read back that LO floats and that off means an open circuit."""
        driver, n = self._driver, self._n
        reply = driver.apply(settings, f":OUTP{n}:LOW?;:OUTP{n}:OFF:MODE?")
        if reply.upper().replace("FLOAT", "FLO") != "FLO;HIZ":
            driver.forget()
            raise driver.refusal(f"channel {n} must float and be open when off, but reports {reply!r}")
        driver.known[self._low] = "FLO"

    def set(self, volts: float) -> None:
        level = self._checked_level(volts)
        if self._is_voltmeter:
            self._require_off("go back to forcing a voltage")
        if self._driver.known.get(self._level) != level:
            self._driver.known.pop(self._peak, None)  # the triggered level may follow the immediate one
        self._driver.apply({self._level: level, self._mode: "VOLT"})
        self._is_voltmeter = False

    def limit(self, amps: float) -> None:
        limit, limit_range = self._checked_limit(amps)
        self._driver.apply({self._limit: limit, self._amp_range: NOMINAL[limit_range.top]})
        self._limit_range = limit_range

    def voltage_setting(self) -> float:
        return self._setting(self._level, f":SOUR{self._n}:VOLT?")

    def output(self, on: bool) -> None:
        driver = self._driver
        if on:
            if self._low not in driver.known:  # it may have been power-cycled, which earths LO
                self._confirm_floating({})
            driver.apply({self._output: "ON"})
        else:
            self._forget_output()
            driver.apply({self._output: "OFF"})

    def read_amps(self, expected: float, nplc: float) -> Reading:
        """A low fixed range might clamp the current, so it autoranges, and for this one reading only."""
        self._require_forcing("measure a current")
        n, highest, nplc = self._n, self._limit_range, self._against_hum(nplc)
        lowest = self._driver.range_for("a current", min(abs(expected), highest.top), SPEC.amp_ranges)
        query = (
            f":SENS{n}:CURR:RANG:AUTO ON;:MEAS:CURR? (@{n});{self._trip_query()};"
            f":SENS{n}:CURR:RANG:AUTO OFF;{self._amp_range.format(NOMINAL[highest.top])}"
        )
        value, in_compliance = self._measure(query, nplc, {self._lowest_amp_range: NOMINAL[lowest.top]})
        if in_compliance:
            raise self._at_limit("current")
        return self._autoranged(value, lowest, nplc, OVER_RANGE)

    def read_volts(self, nplc: float) -> Reading:
        return super().read_volts(self._against_hum(nplc))

    def _against_hum(self, nplc: float) -> float:
        """Where the mains is not known, a reading of whole cycles is lengthened to be whole at both frequencies."""
        if self._driver.mains_hz is None and 1 <= nplc <= NPLC_SPAN[1]:
            return COMMON_CYCLES * math.ceil(nplc / COMMON_CYCLES)
        return nplc

    def voltmeter_mode(self) -> None:
        self._require_off("become a voltmeter")
        n, top = self._n, self._volt_range.top
        self._driver.apply(
            {
                self._shape: "DC",
                f":SOUR{n}:CURR {{}}": 0.0,
                f":SOUR{n}:CURR:RANG:AUTO {{}}": "OFF",
                f":SOUR{n}:CURR:RANG {{}}": NOMINAL[SPEC.amp_ranges[0].top],  # the least offset current
                f":SENS{n}:VOLT:PROT {{}}": top,
                f":SENS{n}:VOLT:RANG:AUTO {{}}": "OFF",
                f":SENS{n}:VOLT:RANG {{}}": NOMINAL[top],
                self._mode: "CURR",
            }
        )
        self._is_voltmeter = True

    def pulse(self, volts: float, seconds: float) -> None:
        driver, n = self._driver, self._n
        self._require_forcing("pulse")
        width = driver.within("a pulse width", seconds, SPEC.min_pulse_s or 0.0, MAX_PULSE_S)
        settings: Settings = {
            self._shape: "PULS",
            self._peak: self._checked_level(volts),
            f":SOUR{n}:PULS:WIDT {{}}": width,
        }
        # One pulse with no delay is the reset state of the trigger system.
        driver.flags("*OPC?", driver.apply(settings, f":INIT:TRAN (@{n});*OPC?", width), 1)

    def _measure_volts(self, nplc: float) -> tuple[float, bool]:
        return self._measure(f":MEAS:VOLT? (@{self._n});{self._trip_query()}", nplc, {})

    def _measure(self, query: str, nplc: float, settings: Settings) -> tuple[float, bool]:
        driver = self._driver
        nplc = driver.within("an NPLC", nplc, *NPLC_SPAN)
        reply = driver.apply({self._shape: "DC", self._nplc: nplc, **settings}, query, nplc / LINE_HZ)
        value, tripped = driver.numbers(query, reply, 2)
        if tripped not in (0, 1):
            raise driver.nonsense(query, reply)
        return value, tripped == 1

    def _trip_query(self) -> str:
        quantity = "VOLT" if self._is_voltmeter else "CURR"
        return f":SENS{self._n}:{quantity}:PROT:TRIP?"


keep_old_names(__name__)
