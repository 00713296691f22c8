import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ate.methods.search import Bracket, OutOfReachError, find, sweep


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.floats(0.01, 9.99), st.floats(-5, 15), st.floats(0, 5))
def test_find_brackets_the_place_however_wrong_the_guess(place, guess, width):
    tried = []
    found = find(lambda x: tried.append(x) or x >= place, Bracket(guess, guess + width), Bracket(0, 10), 0.01)
    assert found.below < place <= found.above
    assert found.width <= 0.0101
    assert {found.below, found.above} <= set(tried)
    assert all(0 <= x <= 10 for x in tried)


@pytest.mark.parametrize("always", [True, False])
def test_find_says_when_there_is_no_such_place(always):
    with pytest.raises(OutOfReachError) as caught:
        find(lambda x: always, Bracket(4, 5), Bracket(0, 10), 0.01)
    assert caught.value.at_start is always


def test_a_sweep_gives_no_value_unless_it_saw_both_sides():
    assert sweep(lambda x: x > 2.5, Bracket(0, 5), 1) == (2, 3)
    assert sweep(lambda x: True, Bracket(0, 5), 1) is None
    assert sweep(lambda x: False, Bracket(0, 5), 1) is None
