"""A method of your own. custom/testplans/HY2131.toml names it, and takes the shipped plan's place."""

from pathlib import Path

import ate


@ate.method("worst_current")
def worst_current(chip: ate.Pins, pin: str, first: float, last: float) -> tuple[float, float]:
    """The highest current at five cell voltages."""
    readings = []
    for step in range(5):
        chip.set(cells=first + (last - first) * step / 4)
        readings.append(chip.amps(pin))
    return max(readings)  # the value and its uncertainty


library = Path(__file__).parent / "custom"
run = ate.run("HY2131-AF1A", sim=ate.Sim(planted={"IDD": "7uA"}), library=library, only=["IDD"])
print(run.results[["parameter", "value", "high", "verdict"]])
assert run.verdict == "FAIL"
assert abs(run.results.value[0] - 7e-6) < 1e-8
