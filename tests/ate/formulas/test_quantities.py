import pytest

from ate.errors import InputError
from ate.formulas.quantities import base_unit, clean, parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("12ms", "s", 0.012),
        ("3.2 \u00b5A", "A", 3.2e-6),
        ("3.2\u03bcA", "A", 3.2e-6),
        ("3.2uA", "A", 3.2e-6),
        ("0.9M\u2126", "Ω", 9e5),
        ("0.9 mohm", "Ω", 9e-4),
        ("\u221240℃", "°C", -40),
        ("1E-06", "F", 1e-6),
        ("-0.5mV/°C", "V/°C", -5e-4),
        (" 4.35 ", "V", 4.35),
    ],
)
def test_quantities_come_out_in_base_units(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize("text", ["", "4,35", "nan", "inf", "1e999", "12ms", "4.3.5", "4 V V", "1_0", "4*V"])
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        parse_quantity(text, "V")


def test_a_base_unit_has_no_prefix():
    assert base_unit("ohm") == "Ω"
    with pytest.raises(InputError, match="no prefix"):
        base_unit("mV")


def test_clean_removes_binary_noise():
    assert 0.1 + 0.2 != 0.3
    assert clean(0.1 + 0.2) == 0.3
    assert str(clean(-0.0)) == "0.0"
