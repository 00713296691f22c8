import pytest

from ate.errors import InputError
from ate.parts import Rating, load_part


def window(limit):
    return limit.low, limit.typ, limit.high


@pytest.mark.parametrize(
    ("temp_c", "low", "high", "by_design"),
    [
        (22, 4.33, 4.37, False),
        (28, 4.33, 4.37, False),
        (28.1, 4.325, 4.375, True),
        (-5, 4.325, 4.375, True),
        (56, 4.311, 4.384, True),
        (-40, 4.311, 4.384, True),
    ],
)
def test_the_narrowest_band_applies(temp_c, low, high, by_design):
    limit = load_part("HY2131-AF1A").limit("VCU", temp_c)
    assert (limit.low, limit.high, limit.by_design) == (low, high, by_design)


def test_a_parameter_without_the_middle_band_takes_the_wide_one():
    assert window(load_part("HY2131-AF1A").limit("tdtr", 50)) == (40e-6, 6e-3, 11.5e-3)


@pytest.mark.parametrize(
    ("name", "vcu_low", "vcr_high", "source"),
    [
        ("HY2131-AF1A", 4.311, 4.118, "Table 5"),
        ("hy2131-bf1a", 4.411, 4.218, "Table 7"),
        ("HY2131CF1A", 4.361, 4.168, "Table 9"),
        ("HY2131-DF1A", 4.461, 4.268, "Table 11"),
        ("HY2131-EF1A", 4.511, 4.318, "Table 13"),
    ],
)
def test_variants(name, vcu_low, vcr_high, source):
    part = load_part(name)
    vcu, vcr = part.limit("VCU", 85), part.limit("VCR", 85)
    assert (vcu.low, vcr.high, vcu.source) == (vcu_low, vcr_high, source)


def test_a_limit_follows_the_measured_value_that_it_names():
    part = load_part("HY2131-AF1A")
    assert part.parameters["VCOH2"].needs == {"VCOH1"}
    assert [part.limit("VCOH2", 25, measured).low for measured in ({}, {"VCOH1": 5.3}, {})] == [4.2, 4.8, 4.2]
    assert part.limit("VCU", 25, {"VCU": 4.5, "VDD": 12}).low == 4.33  # the option's name wins


def test_limits_follow_options():
    part = load_part("HY2151", {"vcu": "4250mV", "VCR": 4.1, "TOC": "6s"})
    assert window(part.limit("VCU", -40)) == (4.19, 4.25, 4.283)
    assert window(part.limit("VCR", 60)) == (4.045, 4.1, 4.155)
    assert window(part.limit("TOC", 25)) == (4.8, 6, 7.2)
    assert window(part.limit("ICOH", 25)) == (None, None, -20e-6)
    assert Rating("COUT", "VDD", float("-inf"), 0.3) in part.ratings
    assert Rating("VC1", "VC2", -0.3, 5.5) in part.ratings


@pytest.mark.parametrize(
    ("given", "vcu", "vcr"),
    [({}, 4.35, 4.05), ({"VCU": 4.0}, 4.0, 3.8), ({"VCR": 4.62}, 4.9, 4.62), ({"VCR": 5}, 5, 5)],
)
def test_examples_fit_the_options_given(given, vcu, vcr):
    part = load_part("HY2151", given, examples=True)
    assert part.options == {"VCU": vcu, "VCR": vcr, "TOC": 4}
    assert set(part.examples) == part.options.keys() - given.keys()


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("HY2132-AF1A", {}, "did you mean 'HY2131-AF1A'"),
        ("HY2131", {}, "is a family.*HY2131-EF1A"),
        ("HY2131-AF1A", {"VCU": 4.4}, "fixed at 4.35"),
        ("HY2151", {"VCU": 4.4}, r"missing option VCR \(3.8 to 5 V\), TOC"),
        ("HY2151", {"VCU": 4.42}, "steps of 0.05"),
        ("HY2151", {"VCU": 5.05}, "4 to 5 V"),
        ("HY2151", {"VCU": "4s"}, "V is needed"),
        ("HY2151", {"TOC": 3}, "1, 2, 4, 6 s"),
        ("HY2151", {"TOCC": 2}, "did you mean 'TOC'"),
        ("HY2151", {"TOC": 2, "toc": 4}, "twice"),
        ("HY2151", {"VCU": 4.2, "VCR": 4.3, "TOC": 1}, "VCR <= VCU must hold"),
    ],
)
def test_bad_requests(name, options, cause):
    with pytest.raises(InputError, match=cause):
        load_part(name, options)
