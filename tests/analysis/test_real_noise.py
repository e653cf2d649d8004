"""Short runs of benchmarks/uncertainty.py: known responses in real background EEG."""

import pytest
from scipy import stats

from benchmarks import uncertainty
from benchmarks.uncertainty import Setting


@pytest.fixture(scope="module")
def background(shared):
    return uncertainty.Background(shared / "data/background-eeg/eeglab_data.set")


@pytest.mark.parametrize(
    "setting", [Setting(passes=2), Setting(one_trial=True, filtered=False), Setting(reject=150e-6)]
)
def test_bands_cover(background, setting):
    shares = uncertainty.coverage(background, setting, 25)
    assert all(0.92 <= share <= 0.98 for share in shares.values()), shares


def test_the_interaction_test_keeps_its_level(background):
    found = uncertainty.interactions_found(background, Setting(passes=2, self_order=4), 60)
    assert stats.binomtest(found, 60, 0.05).pvalue > 0.05


def test_the_interaction_test_has_power(background):
    assert uncertainty.interactions_found(background, Setting(mutual_size=16), 10) >= 9


def test_the_contrast_keeps_its_level(background):
    found = uncertainty.differences_found(background, [Setting(passes=2, mutual_size=10)] * 2, 25)
    assert stats.binomtest(found, 25, 0.05).pvalue > 0.05


def test_a_factor_of_seven_is_not_pulled_toward_one(background):
    plain, corrected = uncertainty.ratios(background, Setting(mutual_size=70), 25)
    assert plain < 6
    assert corrected == pytest.approx(7, abs=1)
