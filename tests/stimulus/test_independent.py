"""Passes that pair the inputs anew, and the false mutual response that they shrink."""

import hashlib
import warnings

import mne
import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import ttest_1samp

import vepkernels as vk
from tests.helpers.systems import all_signatures
from tests.stimulus.test_design_stimuli import has_full_rank, shown_states


def passes(stimulus):
    return [
        vk.Stimulus(stimulus.states[stimulus.trials == trial])
        for trial in np.unique(stimulus.trials)
    ]


def digest(stimulus):
    return hashlib.sha256(stimulus.states.astype(np.int8).tobytes()).hexdigest()[:12]


@pytest.mark.parametrize(
    ("n_inputs", "memory", "options"),
    [
        (2, 4, {"longest_trial": 35}),
        (2, 4, {"polynomial": (8, 4, 3, 2, 0)}),
        (2, 2, {}),
        (3, 3, {}),
        (4, 1, {}),
        (1, 6, {}),
        (2, 4, {"subject": "03", "longest_trial": 35}),
        (3, 2, {"subject": "anna"}),
        (2, 2, {"subject": 7, "order": 2, "levels": [0, 1, 2, 4]}),
        (2, 2, {"order": 2, "levels": [0, 1, 2, 4]}),
    ],
)
def test_every_state_comes_once_per_pass(n_inputs, memory, options):
    stimulus = vk.design_stimulus(
        n_inputs, memory=memory, step=0.5, repeats=6, independent=True, **options
    )
    counts = shown_states(stimulus, memory)
    n_states = len(options.get("levels", "01")) ** (n_inputs * memory)
    assert (len(counts), set(counts.values())) == (n_states, {6})


@pytest.mark.parametrize("subject", [None, "03"])
@pytest.mark.parametrize(("n_inputs", "memory", "order"), [(3, 5, 2), (30, 6, 1)])
def test_each_pass_of_searched_taps_determines_the_model(n_inputs, memory, order, subject):
    stimulus = vk.design_stimulus(
        n_inputs, memory=memory, order=order, step=0.1, repeats=3, independent=True, subject=subject
    )
    signatures = all_signatures(n_inputs, memory, order)
    assert all(has_full_rank(one, signatures, memory) for one in passes(stimulus))
    assert len(set(map(digest, passes(stimulus)))) == 3


def test_no_collision_lasts_through_the_passes():
    """Correlate each input, 4 to 40 steps ago, with the other input and the mutual products."""

    def worst(stimulus):
        total = 0
        for one in passes(stimulus):
            signs = 1.0 - 2 * one.states[3:]
            a, b = (np.array([np.roll(x, delay) for delay in range(40)]) for x in signs.T)
            fitted = np.vstack([a[:4], b[:4], (a[:4, None] * b[:4]).reshape(16, -1)])
            total = total + fitted @ np.vstack([a[4:], b[4:]]).T / len(signs)
        return np.abs(total).max() / 6

    design = {"memory": 4, "step": 0.5, "repeats": 6, "longest_trial": 130}
    assert worst(vk.design_stimulus(2, **design)) == 1
    for seed in range(5):
        assert worst(vk.design_stimulus(2, **design, independent=True, rng=seed)) < 0.35


def additive_recording(stimulus, adapts, high_pass, sfreq=32):
    """The plain sum of two inputs' own responses, simulated without noise."""
    starts = np.rint(stimulus.onsets * sfreq).astype(int)
    shown = np.zeros((2, starts[-1] + 10 * sfreq))
    shown[:, starts[:, None] + np.arange(round(stimulus.step * sfreq))] = stimulus.states.T[
        ..., None
    ]
    if adapts:
        kept = np.exp(-1 / (2 * sfreq))
        gain = 1 / (1 + 2 * lfilter([1 - kept], [1, -kept], shown))
        own = lfilter(np.hanning(8), 1, gain * np.diff(shown, prepend=0).clip(0))
    else:
        own = lfilter([0.5], [1, -0.5], shown)
    raw = mne.io.RawArray(1e-5 * own.sum(axis=0, keepdims=True), mne.create_info(1, sfreq, "eeg"))
    return raw.filter(high_pass, None) if high_pass else raw


@pytest.mark.parametrize(
    ("adapts", "high_pass", "step", "order"),
    [(False, 0.1, 0.5, 2), (False, 0.3, 0.125, 2), (False, 1, 0.5, None), (True, None, 0.5, None)],
)
def test_the_false_mutual_group_shrinks(adapts, high_pass, step, order):
    def share(**options):
        stimulus = vk.design_stimulus(
            2, memory=4, step=step, repeats=6, longest_trial=70 * step, **options
        )
        raw = additive_recording(stimulus, adapts, high_pass)
        together = vk.Stimulus([[0, 0], [1, 1]], step=step, history="cyclic")
        groups = vk.fit_kernels(raw, stimulus, memory=4, order=order).reconstruct(together)
        return np.linalg.norm(groups["mutual"].data) / np.linalg.norm(groups["all"].data)

    repeated, shares = share(), [share(independent=True, rng=seed) for seed in range(20)]
    print(f"{repeated:.0%}; median {np.median(shares):.0%}, worst {max(shares):.0%}")
    assert repeated > 0.1
    # A full model has a kernel wherever a tail lands, so there passes can only dilute it.
    assert np.median(shares) < repeated / (2 if order else 1)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"memory": 4, "repeats": 6, "longest_trial": 35}, "883dd6fe7b98"),
        ({"memory": 4, "repeats": 6, "subject": "03"}, "65d7c8c91ae7"),
        ({"memory": 8, "order": 2, "subject": "sub-03", "rng": 1}, "7d7e877a079f"),
        ({"memory": 8, "order": 2}, "83a9a8f2111e"),
        ({"memory": 4, "repeats": 6, "independent": True}, "7d70ab1fded4"),
        ({"memory": 8, "order": 2, "repeats": 2, "independent": True, "rng": 7}, "7aa65bae6cf1"),
    ],
)
def test_a_call_gives_the_same_sequence_in_every_release(options, expected):
    assert digest(vk.design_stimulus(2, step=0.5, **options)) == expected


def test_subjects_have_sequences_of_their_own_and_of_one_length():
    slices = vk.select_slices(19, own_delays=[1])
    designs = [
        vk.design_stimulus(19, memory=12, slices=slices, step=0.1, subject=label)
        for label in ["01", "02", "03", "3", "sub-03"]
    ]
    assert set(map(len, designs)) == {len(vk.design_stimulus(19, memory=12, slices=slices, step=1))}
    assert len(set(map(digest, designs))) == 4 and digest(designs[2]) == digest(designs[4])


def test_the_false_mutual_group_averages_away_across_subjects():
    """One sensor sums the inputs just past the memory, and one marks the start of a trial."""
    together = vk.Stimulus([[1, 1]], history="cyclic")

    def t_values(design_of):
        found = []
        for number in range(60):
            stimulus = vk.design_stimulus(2, memory=2, step=0.1, repeats=2, **design_of(number))
            trials = np.array(np.split(stimulus.states.sum(axis=1), 2))
            tail = lfilter([0, 0, 1, 1, 1, 1], 1.0, trials)
            start = np.zeros(trials.shape) + (np.arange(trials.shape[1]) < 4)
            epochs = mne.EpochsArray(np.stack([tail, start], axis=1), mne.create_info(2, 10, "eeg"))
            kernels = vk.fit_kernels(epochs, stimulus, memory=2, order=2)
            found.append(kernels.reconstruct(together)["mutual"].data[:, 0])
        return np.abs(ttest_1samp(found, 0).statistic)

    with warnings.catch_warnings(action="ignore"):
        assert t_values(lambda number: {"independent": True, "rng": number}).max() > 4
        assert t_values(lambda number: {"subject": number}).max() < 2.5


def test_too_few_pairings_and_misplaced_options():
    with pytest.warns(RuntimeWarning, match="Only 2 of the 6 passes differ"):
        vk.design_stimulus(1, memory=3, step=0.1, repeats=6, independent=True)
    for options, message in [
        ({"subject": ["01", "02"]}, "one label"),
        ({"subject": "sub-"}, "one label"),
        ({"subject": "01", "rng": np.random.default_rng(0)}, "whole number"),
        ({"subject": "01", "packets": True}, "no m-sequence"),
        ({"rng": 1}, "independent=True"),
        ({"independent": True, "rng": -1}, "rng must be"),
        ({"independent": True, "packets": True}, "no m-sequence"),
        ({"independent": True, "repeats": 201}, "limit of 200"),
    ]:
        with pytest.raises(vk.InputError, match=message):
            vk.design_stimulus(2, memory=2, step=0.1, **options)
