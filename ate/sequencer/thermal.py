"""Bringing a chip to temperature."""

from collections.abc import Callable

from instruments.clock import Clock
from instruments.errors import InstrumentError

NOMINAL_C = 25.0
ROOM_C = (22.0, 28.0)
SETTLED_C = 0.5
DRIFT_C = 2.0  # further off than this at the end of a test, and its results are not of that temperature
LONGEST_RAMP_S = 3600.0
_POLL_S = 2.0
_LOOKS_PER_SOAK = 6


def at_room(temp: float) -> bool:
    return ROOM_C[0] <= temp <= ROOM_C[1]


def settle(
    read: Callable[[], float], temp: float, soak_s: float, clock: Clock, wait: Callable[[float], None]
) -> None:
    """Wait until the chamber has held `temp` for the whole soak. A chip already at room temperature needs none."""
    start = clock.now()
    since = start - soak_s if at_room(temp) else start
    while True:
        reading = read()
        if abs(reading - temp) > SETTLED_C:
            since = clock.now() + _POLL_S
            if since - start > LONGEST_RAMP_S:
                raise InstrumentError(f"the chamber is at {reading:g} °C and does not reach {temp:g} °C")
        elif clock.now() - since >= soak_s - 1e-6:
            return
        if since <= clock.now():  # it is soaking
            wait(min(max(_POLL_S, soak_s / _LOOKS_PER_SOAK), since + soak_s - clock.now()))
        else:
            wait(_POLL_S)
