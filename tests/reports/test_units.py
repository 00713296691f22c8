import math

import pytest

from reports.units import engineering, limits, reading


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (4.35021, "V", "4.3502 V"),
        (3.2e-6, "A", "3.2 µA"),
        (0.012, "s", "12.0 ms"),
        (0.9999999, "V", "1.0 V"),
        (-0.0, "V", "0.0 V"),
        (-1.5e6, "Ω", "-1.5 MΩ"),
        (0.5, "°C", "0.5 °C"),
        (9.9e37, "V", "9.9e+28 GV"),
        (math.inf, "s", "inf s"),
        (None, "V", ""),
    ],
)
def test_engineering(value, unit, text):
    assert engineering(value, unit) == text


@pytest.mark.parametrize("high", [4.37, 1.0, 6e-6, 4.123456])
@pytest.mark.parametrize("excess", [1e-5, 1e-9, 3e-16])
def test_a_value_just_outside_never_prints_as_its_limit(result, high, excess):
    outside = result(high * (1 + excess), low=None, high=high)
    assert float(reading(outside).split()[0]) > float(limits(outside).split()[1])
