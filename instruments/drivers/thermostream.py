"""Temptronic (inTEST) ThermoStream: forced air. It speaks IEEE 488.2, but not SCPI."""

from instruments.drivers.base import Driver
from instruments.errors import OverRangeError
from instruments.roles import Chamber

HOT, AMBIENT, COLD = 0, 1, 2  # its three slots for set points
COLD_UP_TO_C, HOT_FROM_C = 20, 30
INVALID_ABOVE_C = 400  # the air never gets there, so such a reading is a broken sensor
READ_BACK_C = 0.05  # half of a set point's last digit
FAULTS = {1: "overheated", 8: "low air flow", 16: "low air pressure", 16384: "no sensor chosen"}
REFUSED = 0b111100  # the query, device, execution and command error bits of *ESR?


def _slot_for(celsius: float) -> int:
    if celsius <= COLD_UP_TO_C:
        return COLD
    if celsius >= HOT_FROM_C:
        return HOT
    return AMBIENT


class ThermoStream(Driver, Chamber):
    models = ".*(THERMOSTREAM|TP0?4[0-9]{3}|ATS|ECO).*"
    reset_message = "%RM;CLER;FLOW 0;DUTM 0"
    error_query = "EROR?;*ESR?"
    span_c = (-80.0, 225.0)
    rate_c_per_s = 1.2
    accuracy_c = 1.0

    def go(self, celsius: float) -> None:
        target = round(self.within("a temperature", celsius, *self.span_c), 1)
        slot = _slot_for(target)
        if self.known.get("SETN {}") != slot:
            self.known.pop("SETP {}", None)  # each slot has its own
        settings = {"SETN {}": slot, "SETP {}": target, "COOL {}": 1, "HEAD {}": 1, "FLOW {}": 1}
        if self.changes(settings):
            (taken,) = self.numbers("SETP?", self.apply(settings, "SETP?"), 1)
            if abs(taken - target) > READ_BACK_C:
                self.forget()
                raise self.refusal(f"was set to {target:g} °C, but reports {taken:g} °C")

    def temperature(self) -> float:
        (celsius,) = self.numbers("TEMP?", self.ask("TEMP?"), 1)
        if abs(celsius) > INVALID_ABOVE_C:
            raise OverRangeError(f"{self.name} has no valid temperature: sent {celsius:g}")
        return celsius

    def _checked(self, message: str, reply: str) -> str:
        fields = reply.split(";")
        status = self.numbers(message, ";".join(fields[-2:]), 2)
        faults, events = (self.register(message, value) for value in status)
        if faults:
            causes = [text for bit, text in FAULTS.items() if faults & bit]
            raise self.refusal(f"reports fault {faults}: {', '.join(causes) or 'see its manual'}")
        if events & REFUSED:
            raise self.refusal(f"refused {message!r}: event status {events}")
        return ";".join(fields[:-2])
