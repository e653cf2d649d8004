import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vepkernels as vk
from vepkernels.analysis.periodic.phasors import welch_p_value


def noise(rng, n, stretch=1.0):
    return np.exp(0.7j) * (stretch * rng.standard_normal(n) + 1j * rng.standard_normal(n))


def as_pairs(values):
    return np.column_stack([values.real, values.imag])


def test_published_f_values(shared):
    table = pd.read_csv(shared / "data/ssvep-contrast/oz.tsv", sep="\t")
    table["value"] = table["real"] + 1j * table["imaginary"]
    values = table.pivot(index="participant", columns="contrast", values="value")

    def distances(column):
        pairs = as_pairs(column.to_numpy() - column.mean())
        return np.sqrt(np.sum(pairs @ np.linalg.inv(np.cov(pairs.T)) * pairs, axis=1))

    kept = values[(values.apply(distances) <= 3).all(axis=1)]
    assert len(kept) == 89
    largest = max(vk.phasor_test(kept[contrast]).condition_index for contrast in kept)
    assert largest == pytest.approx(1.20, abs=0.005)
    for contrast, published in {8: 28.43, 16: 25.25, 32: 8.55, 64: 35.35}.items():
        test = vk.phasor_test(kept[contrast], kept[0], method="t2circ")
        assert (test.f_value, test.freedom) == (pytest.approx(published, abs=0.005), (2, 176))


def test_two_groups_against_a_regression():
    """T²circ is an F test on stacked parts, and Hotelling's T² regresses the group on both."""
    rng = np.random.default_rng(0)
    first, second = noise(rng, 7) + 1, noise(rng, 12)
    both, group = np.append(first, second), np.arange(19) < 7
    within = sum(np.sum(abs(one - one.mean()) ** 2) for one in (first, second))
    between = np.sum(abs(both - both.mean()) ** 2) - within
    circular = vk.phasor_test(first, second, paired=False, method="t2circ")
    assert circular.p_value == pytest.approx(stats.f.sf(between / 2 / (within / 34), 2, 34))
    left = np.linalg.lstsq(np.c_[as_pairs(both), np.ones(19)], 1.0 * group)[1][0]
    f_value = (19 * group.var() - left) / 2 / (left / 16)
    general = vk.phasor_test(first, second, paired=False, method="hotelling")
    assert (general.f_value, general.freedom) == (pytest.approx(f_value), (2, 16))


def test_auto_keeps_its_level_where_t2circ_does_not():
    rng = np.random.default_rng(0)
    circular = [vk.phasor_test(noise(rng, 6)).method == "hotelling" for _ in range(1500)]
    assert stats.binomtest(sum(circular), 1500, 0.05).pvalue > 0.01
    samples = [noise(rng, 20, stretch=5) for _ in range(1500)]
    auto, t2circ = (
        sum(vk.phasor_test(values, method=method).p_value <= 0.05 for values in samples)
        for method in ("auto", "t2circ")
    )
    assert stats.binomtest(auto, 1500, 0.05).pvalue > 0.01
    assert t2circ > 0.07 * 1500


def test_values_on_a_line_get_students_test():
    values = np.array([1.0, 3, -1, 2, 4])
    test = vk.phasor_test(values * np.exp(1j))
    assert test.p_value == pytest.approx(stats.ttest_1samp(values, 0).pvalue)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0, 2.0, 3.0],), "complex numbers"),
        (([1j],), "two or more"),
        (([1j, 2, np.nan],), "Value 3 of first is missing"),
        (([1j, 2, 3], [1j, 2]), "paired=False"),
        (([1j, 2, 3], [1j, 2, 3]), "do not vary"),
    ],
)
def test_bad_values(arguments, message):
    with pytest.raises(vk.InputError, match=message):
        vk.phasor_test(*arguments)


def test_six_values_on_an_ellipse_need_hotelling():
    rng = np.random.default_rng(0)
    samples = [noise(rng, 6, stretch=3) for _ in range(2000)]
    auto, general = (
        np.mean([vk.phasor_test(values, method=method).p_value <= 0.05 for values in samples])
        for method in ("auto", "hotelling")
    )
    assert auto == pytest.approx(0.1, abs=0.02)
    assert general == pytest.approx(0.05, abs=0.015)


def test_the_reports_test_allows_for_a_small_and_noisy_group():
    rng = np.random.default_rng(0)
    pairs = [(2 * noise(rng, 6, stretch=3), noise(rng, 18)) for _ in range(1000)]
    assert np.mean([welch_p_value(*pair) <= 0.05 for pair in pairs]) == pytest.approx(
        0.05, abs=0.02
    )
    first, second = (values.real for values in pairs[0])
    expected = stats.ttest_ind(first, second, equal_var=False).pvalue
    assert welch_p_value(first + 0j, second + 0j) == pytest.approx(expected)
    assert np.isnan(welch_p_value(first[:2] + 0j, second + 0j))
