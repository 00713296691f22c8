import numpy as np
import pytest

from reports.analysis.statistics import Share, chance_of_so_many, cpk, part_average, quantiles

# Synthetic, in tenths of a millivolt above 4.2 V. The rules are those of the Automotive Electronics Council's
# AEC-Q001 Rev D, for which no worked example was found: the answers were computed apart from this code.
TENTHS = [726, 743, 793, 774, 778, 734, 736, 760, 717, 752, 769, 753, 950, 750, 771, 758, 766]
TENTHS += [783, 764, 722, 560, 745, 742, 757, 729, 731, 738, 707, 740, 748, 755, 762, 747]
VOLTS = 4.2 + np.array(TENTHS) / 1e4


@pytest.mark.parametrize(
    ("low", "high", "published"), [(8, 20, 0.6667), (None, 20, 0.6667), (8, None, 1.3333)]
)
def test_cpk_is_the_published_one(low, high, published):
    """NIST/SEMATECH e-Handbook of Statistical Methods, 6.1.6: mean 16, standard deviation 2."""
    assert cpk(np.array([14.0, 16.0, 18.0]), low, high) == pytest.approx(published, abs=5e-5)


def test_cpk_is_negative_outside_and_absent_without_spread_or_limits():
    assert cpk(np.array([14.0, 16.0, 18.0]), 0, 10) == -1
    assert cpk(np.full(50, 0.1), 0, 1) is None
    assert cpk(np.array([0.5]), 0, 1) is None
    assert cpk(VOLTS, None, None) is None


def test_part_average_finds_what_six_ordinary_sigmas_miss():
    pat = part_average(VOLTS)
    assert pat[:4] == pytest.approx((4.2750, 0.00207407, 4.262556, 4.287444), abs=5e-7)
    assert pat.outliers == [12, 20]
    assert np.abs(VOLTS - VOLTS.mean()).max() < 6 * VOLTS.std(ddof=1)


def test_part_average_stays_within_the_limits_and_needs_enough_chips():
    assert part_average(np.linspace(4.27, 4.28, 20), 4.265, 4.285)[2:4] == (4.265, 4.285)
    assert part_average(VOLTS[:19]) is None


def test_one_step_of_a_quantised_value_is_no_outlier():
    values = np.array([6.0] * 40 + [6.1, 5.9, 7.0])
    assert part_average(values).outliers == [40, 41, 42]
    assert part_average(values, uncertainty=np.full(43, 0.06)).outliers == [42]


@pytest.mark.parametrize(
    ("own", "others", "chance"),
    [
        ((4, 4), (0, 4), 1 / 70),  # Fisher's lady tasting tea
        ((3, 4), (1, 4), 17 / 70),
        ((1, 2), (0, 98), 2 / 100),
        ((0, 5), (3, 9), 1),
        ((0, 0), (3, 9), 1),
        ((3, 9), (0, 0), 1),
        ((1, 50_000), (0, 50_000), 1 / 2),
    ],
)
def test_the_chance_of_so_many(own, others, chance):
    assert chance_of_so_many(Share(*own), Share(*others)) == pytest.approx(chance)


@pytest.mark.parametrize("count", [1, 2, 10, len(VOLTS)])
def test_quantiles_are_numpys(count):
    shares = (0, 0.1, 0.25, 0.5, 0.9, 1)
    assert quantiles(VOLTS[:count], shares) == pytest.approx(np.quantile(VOLTS[:count], shares), rel=1e-14)
