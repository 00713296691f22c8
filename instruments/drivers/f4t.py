"""A temperature chamber with a Watlow F4T controller. It has no error queue, so settings are read back."""

from instruments.drivers.base import Driver
from instruments.errors import OverRangeError
from instruments.roles import Chamber

PAUSE_S = 0.1  # the controller needs this between exchanges
INVALID_ABOVE_C = 400  # no chamber gets there, so such a reading is a broken sensor
READ_BACK_C = 0.06  # a set point has one decimal, and may come back rounded
UNITS = ":UNIT:TEMPERATURE"
LOOP = ":SOURCE:CLOOP1"
POWER = ":OUTPUT1:STATE"


class F4T(Driver, Chamber):
    models = "F4T.*"
    error_query = ""
    rate_c_per_s = 0.06
    span_c = (-70.0, 180.0)  # a chamber that has less fails the read-back
    accuracy_c = 1.0

    def ask(self, message: str, seconds: float = 0.0) -> str:
        """`message` is one query, or a command and a query on two lines."""
        reply = self.link.ask(message, seconds)
        self.link.clock.sleep(PAUSE_S)
        return reply

    def reset(self) -> None:
        """It has no *RST, and the chamber goes on as it was."""
        self._set_word(UNITS, "C")

    def go(self, celsius: float) -> None:
        target = round(self.within("a temperature", celsius, *self.span_c), 1)
        self._set_word(UNITS, "C")
        taken = self._number(f"{LOOP}:SPOINT {target}\n{LOOP}:SPOINT?")
        if abs(taken - target) > READ_BACK_C:
            raise self.refusal(f"was set to {target:g} °C, but reports {taken:g} °C")
        self._set_word(POWER, "ON")

    def temperature(self) -> float:
        celsius = self._number(f"{LOOP}:PVALUE?")
        if abs(celsius) > INVALID_ABOVE_C:
            raise OverRangeError(f"{self.name} has no valid temperature: sent {celsius:g}")
        # Asked each time, since a controller that restarts may be back in °F.
        units = self._word(f"{UNITS}?")
        if units != "C":
            raise self.refusal(f"reports its temperature in {units!r}, not in °C")
        return celsius

    def _set_word(self, header: str, word: str) -> None:
        taken = self._word(f"{header} {word}\n{header}?")
        if taken != word:
            raise self.refusal(f"was sent '{header} {word}', but reports {taken!r}")

    def _word(self, message: str) -> str:
        reply = self.ask(message)
        word = reply.strip('"').upper()
        if not word.isalpha():
            raise self.nonsense(message, reply)
        return word

    def _number(self, message: str) -> float:
        return self.numbers(message, self.ask(message), 1)[0]
