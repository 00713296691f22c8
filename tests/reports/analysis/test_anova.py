import pytest

from reports.analysis.anova import analyse, f_tail
from reports.analysis.compare import half_width, t_critical
from reports.errors import StudyError


@pytest.mark.parametrize(
    ("f", "df1", "df2", "scipy"),
    [
        (0.434, 18, 60, 0.9740208028890078),
        (79.406, 2, 18, 1.1744834890705332e-09),
        (2.5, 1, 1, 0.35901703597137613),
        (1.1, 900, 2000, 0.044961296313231175),
        (4, 3, 7.5, 0.055488018850607265),
        (0, 4, 9, 1),
    ],
)
def test_the_f_distribution_agrees_with_scipy(f, df1, df2, scipy):
    assert f_tail(f, df1, df2) == pytest.approx(scipy, rel=1e-9)


def test_intervals_agree_with_scipy():
    found = [t_critical(df) for df in (1, 4.5, 30, 5000)]
    assert found == pytest.approx([12.7062047, 2.6589123, 2.0422725, 1.9604386])
    assert half_width([2, 4, 7, 9], [1, 2, 3]) == pytest.approx(4.713493)
    assert half_width([1, 2, 4]) == pytest.approx(3.794583)
    assert half_width([1], [1, 2]) is None


def crossed(means, noise):
    return {
        (str(part), str(appraiser)): [mean - noise, mean + noise]
        for part, row in enumerate(means)
        for appraiser, mean in enumerate(row)
    }


def test_a_significant_interaction_is_kept():
    study = analyse(crossed([[1, -1], [9, 11]], 0.1))  # mean squares of 200, 0, 8 and 0.02
    variances = {name: component.variance for name, component in study.components.items()}
    assert study.pooled is False
    assert [
        variances[name] for name in ("repeatability", "appraiser", "interaction", "part")
    ] == pytest.approx([0.02, 0, 3.99, 48])


def test_one_appraiser_gives_repeatability_alone():
    study = analyse(crossed([[0], [10]], 1))
    assert (study.components["grr"].variance, study.components["part"].variance) == pytest.approx((2, 49))
    assert study.pooled is None and "reproducibility" not in study.components
    assert "repeatability alone" in study.notes[0]


def test_quantised_readings_are_not_taken_for_a_perfect_gauge():
    study = analyse(crossed([[4.1, 4.1], [4.3, 4.3], [4.7, 4.7]], 0))
    assert study.ndc is None and "too coarse" in study.notes[0]
    assert analyse(crossed([[4.1, 4.2], [4.3, 4.3]], 0)).pooled is False
    with pytest.raises(StudyError, match="all readings are equal"):
        analyse(crossed([[4.1, 4.1], [4.1, 4.1]], 0))
