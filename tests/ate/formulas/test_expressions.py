import pytest

from ate.errors import InputError
from ate.formulas.expressions import expression

NAMES = {"VCU": 4.35, "VCU.high": 4.37, "V0CHA": 3.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("VCU.high + 50mV", 4.42),
        ("VCU \u2212 20 mV", 4.33),
        ("2 × V0CHA", 6),
        ("max(VCU, 4.7) / 2", 2.35),
        ("3mV if VCU < 4 else 0.1 * VCU", 0.435),
        ("4 < VCU <= 4.35 and not V0CHA > 3", 1),
        (1e-7, 1e-7),
    ],
)
def test_values(text, value):
    assert expression(text)(NAMES) == pytest.approx(value)


def test_names_are_known_before_evaluation():
    assert expression("min(VCU.high, VCR) + 1ms").names == {"VCU.high", "VCR"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("VCUU", "did you mean 'VCU'"),
        ("open(VCU)", "unknown function"),
        ("VCU.high.real", "not allowed"),
        ("'text'", "not allowed"),
        ("4,35", "not allowed"),
        ("VCU +", "cannot read"),
        ("1 / 0", "cannot work out"),
        ("9 ** 9 ** 9", "cannot work out"),
        ("1e308 * 10", "not a finite number"),
        ("-" * 50 + "1", "nest at most"),
        ("1+" * 600 + "1", "characters"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        expression(text)(NAMES)
