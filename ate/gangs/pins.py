"""Which pins the sockets of a tray share. The plan's rest state tells."""

from ate.bench.tray import MOST_WATCHED, TrayPins
from ate.methods.keys import OPEN, Settings
from ate.parts import Part


def tray_pins(part: Part, settings: Settings) -> TrayPins:
    """A pin that is driven at rest is an input. Of the other pins, the plan's first outputs are watched."""
    driven = {pin for pin in part.pins if settings.rest.get(pin, OPEN) != OPEN}
    shared = TrayPins.at_least(part).shared | driven
    outputs = [pin for pin in settings.outputs if pin not in shared]
    return TrayPins(shared, tuple(outputs[:MOST_WATCHED]))
