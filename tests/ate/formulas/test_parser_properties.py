"""Whatever is typed, a parser gives the right value or an `InputError`."""

import csv
import io
import math
from contextlib import suppress
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ate.errors import InputError
from ate.files.serials import read_serials
from ate.files.toml import read_toml
from ate.formulas.dimensions import check_unit
from ate.formulas.expressions import expression
from ate.formulas.quantities import parse_quantity
from ate.parts.table import read_limits

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
POWERS = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3}
PIECES = [*"0159.,;eE+-*/()<=%?#_'\" \t\n\0−µΩ℃²٣MmVAX", "**", "max(", " if ", " else ", "not ", "0x", "e999"]
typed = st.lists(st.sampled_from(PIECES), max_size=10).map("".join) | st.text(max_size=12)
decimals = st.decimals(-9999, 9999, places=4)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file"


@seeded
@given(
    decimals,
    st.sampled_from(list(POWERS)),
    st.sampled_from(["V", "A", "s", "Ω"]),
    st.sampled_from(["", " ", "\xa0"]),
)
def test_quantities_round_trip_and_a_change_of_case_never_changes_one(number, prefix, unit, space):
    text, value = f"{number}{space}{prefix}{unit}", float(number.scaleb(POWERS[prefix]))
    assert parse_quantity(text, unit) == expression(text)({}) == parse_quantity(repr(value)) == value
    for changed in (text.lower(), text.upper()) if prefix + unit != "mΩ" else ():  # only a table can tell MΩ
        with suppress(InputError):
            assert parse_quantity(changed, unit) == value


@pytest.mark.slow
@settings(seeded, max_examples=1000)
@given(typed)
def test_any_text_is_a_finite_number_or_an_input_error(text):
    with suppress(InputError):
        assert math.isfinite(parse_quantity(text))
    with suppress(InputError):
        check_unit(text, "V", {"X": "V"})
    with suppress(InputError):
        assert math.isfinite(expression(text)({"X": 2.0}))


def joined(parts):
    (a, x), sign, (b, y) = parts
    text = f"max({a}, {b})" if sign == "max" else f"({a} {sign} {b})"
    return text, {"+": x + y, "-": x - y, "*": x * y, "max": max(x, y)}[sign]


leaves = st.just(("X", 2.5)) | st.integers(0, 999).map(lambda n: (f"{n}mV", n / 1000))
signs = st.sampled_from(["+", "-", "*", "max"])


@seeded
@given(st.recursive(leaves, lambda inner: st.tuples(inner, signs, inner).map(joined), max_leaves=8))
def test_expressions_agree_with_arithmetic(pair):
    assert expression(pair[0])({"X": 2.5}) == pair[1]


@seeded
@given(
    st.lists(st.integers(-99999, 99999), min_size=2, max_size=2),
    st.integers(0, 4),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "gb18030"]),
)
def test_a_table_round_trips_unless_its_mark_could_be_thousands(
    path, digits, places, delimiter, mark, encoding
):
    numbers = [Decimal(whole).scaleb(-places) for whole in digits]
    rows = [["Symbol", "Min.", "Max.", "Unit"], ["I", *(f"{n:f}".replace(".", mark) for n in numbers), "µA"]]
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))
    try:
        low, _, high = read_limits(path, {"I": "A"}, {})["I"][0].cells
    except InputError as error:
        assert places == 3 and "thousands" in str(error)
    else:
        assert [low, high] == [float(n.scaleb(-6)) for n in numbers]


@pytest.mark.slow
@seeded
@given(
    st.sampled_from([b"", b"parameter,low,high,unit\nX,", b"serial\n", b"a = ", b"\xff\xfe", b"PK\x03\x04"]),
    st.binary(max_size=20) | typed.map(lambda text: f"{text},,V".encode()),
)
def test_any_bytes_are_read_or_refused_by_the_files_name(path, start, rest):
    path.write_bytes(start + rest)
    for read in (read_serials, read_toml, lambda path: read_limits(path, {"X": "V"}, {})):
        try:
            read(path)
        except InputError as error:
            assert str(error).startswith(str(path))
