"""Designed stimuli, against S-matrices built by hand and against `fit_kernels`."""

from collections import Counter

import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.systems import all_signatures, make_raw, s_matrix


def shown_states(stimulus, memory):
    """How often each state is shown outside the run-ups."""
    return Counter(
        stimulus.states[t - memory + 1 : t + 1].tobytes()
        for t in range(memory - 1, len(stimulus))
        if stimulus.trials[t - memory + 1] == stimulus.trials[t]
    )


def has_full_rank(stimulus, signatures, memory):
    matrix, known = s_matrix(stimulus, signatures, memory)
    return np.linalg.matrix_rank(matrix[known]) == matrix.shape[1]


@pytest.mark.parametrize(
    ("longest", "n_trials"), [(None, 1), (35, 24), (33.5, 24), (33, 30), (260, 3), (2, 1536)]
)
def test_trials_show_every_state_once_per_repeat(longest, n_trials):
    stimulus = vk.design_stimulus(2, memory=4, step=0.5, longest_trial=longest, repeats=6, pause=3)
    counts = shown_states(stimulus, 4)
    assert (len(counts), set(counts.values())) == (256, {6})
    lengths = np.bincount(stimulus.trials)[1:]
    assert len(lengths) == n_trials
    assert 0.5 * lengths.max() <= (longest or np.inf)
    np.testing.assert_allclose(np.diff(stimulus.onsets), 0.5 + 3 * np.diff(stimulus.trials))


def test_a_chosen_sequence_is_used():
    stimulus = vk.design_stimulus(2, memory=2, step=0.1, polynomial=(6, 5, 0))
    sequence = vk.m_sequence(6, extended=True, polynomial=(6, 5, 0))
    np.testing.assert_array_equal(stimulus.states[1:].T, [sequence, np.roll(sequence, 3)])
    assert len(vk.design_stimulus(1, memory=1, step=0.1, sequence_order=2)) == 4


@pytest.mark.parametrize(
    ("n_inputs", "memory", "levels"),
    [(1, 3, [0, 0.1, 0.3, 1]), (2, 2, [-3, -1, 1, 3]), (1, 3, [*range(8)])],
)
def test_levels_show_every_combination_once(n_inputs, memory, levels):
    stimulus = vk.design_stimulus(n_inputs, memory=memory, order=3, step=0.1, levels=levels)
    assert isinstance(stimulus, vk.GradedStimulus)
    assert np.unique(stimulus.states).tolist() == levels
    counts = shown_states(stimulus, memory)
    assert (len(counts), set(counts.values())) == (len(levels) ** (n_inputs * memory), {1})


def test_levels_with_searched_taps():
    stimulus = vk.design_stimulus(1, memory=6, order=2, step=0.1, levels=range(4))
    assert len(stimulus) < 4**6
    assert has_full_rank(stimulus, [*all_signatures(1, 6, 2), ((0, 0),)], 6)


def test_impulse_packets():
    stimulus = vk.design_stimulus(1, memory=3, step=0.1, packets=True)
    packets = "00", "0", "100", "1100", "10100", "11100"  # after the run-up, the empty one first
    assert "".join(map(str, stimulus.states[:, 0])) == "".join(packets)
    graded = vk.design_stimulus(2, memory=3, order=2, step=0.1, packets=True, levels=[0, 1, 3])
    assert has_full_rank(graded, [*all_signatures(2, 3, 2), ((0, 0), ()), ((), (0, 0))], 3)


@pytest.mark.parametrize(("n_inputs", "memory", "order"), [(1, 20, 2), (3, 5, 2), (1, 12, 3)])
def test_searched_taps_determine_the_model(n_inputs, memory, order):
    stimulus = vk.design_stimulus(n_inputs, memory=memory, order=order, step=0.1, longest_trial=9)
    assert len(stimulus) < 2 ** (n_inputs * memory + 1)
    assert has_full_rank(stimulus, all_signatures(n_inputs, memory, order), memory)


@pytest.mark.parametrize("n_inputs", [19, 103, 241])
def test_many_inputs_are_recovered(n_inputs):
    """A simulated response in B01, summed directly, with one mutual slice."""
    memory, rng = 6, np.random.default_rng(0)
    slices = vk.select_slices(n_inputs, own_delays=[1], pairs=[("input1", "input2")])
    stimulus = vk.design_stimulus(
        n_inputs, memory=memory, slices=slices, step=0.01, longest_trial=20, pause=0
    )
    x, response, truth = stimulus.states, np.zeros(len(stimulus)), []
    for signature in slices:
        factors = [(i, delay) for i, delays in enumerate(signature) for delay in delays]
        truth.append(1e-6 * rng.standard_normal(memory - max(delay for _, delay in factors)))
        product = np.prod([np.roll(x[:, i], delay) for i, delay in factors], axis=0)
        response += np.convolve(product, truth[-1])[: len(x)]
    kernels = vk.fit_kernels(make_raw(response[None], 100), stimulus, memory=memory, slices=slices)
    found = [kernels.get_slice(signature).data[0] for signature in slices]
    np.testing.assert_allclose(np.concatenate(found), np.concatenate(truth), atol=1e-14)


def test_slices_left_out_keep_clear_of_the_fitted_ones():
    """Neither (0, 1) nor a tail of half the memory correlates with a fitted B1m1 kernel."""
    stimulus = vk.design_stimulus(20, memory=6, order=1, step=0.1)
    signs = 1.0 - 2 * stimulus.states[5:]
    singles = np.hstack([np.roll(signs, delay, axis=0) for delay in range(9)])
    fitted, tails = singles[:, :120], singles[:, 120:]
    pairs = singles[:, :-20] * singles[:, 20:]
    assert (fitted.T @ np.hstack([tails, pairs]) == -1).all()


def test_select_slices():
    found = vk.select_slices(["a", "b"], own_delays=[2], pairs=[("a", "b")], mutual_delays=[0, 1])
    own = [((0,), ()), ((), (0,)), ((0, 2), ()), ((), (0, 2))]
    assert found == [*own, ((0,), (0,)), ((0,), (1,)), ((1,), (0,))]
    with pytest.raises(vk.InputError, match="Did you mean 'right'"):
        vk.select_slices(["left", "right"], pairs=[("left", "rihgt")])


def test_periodic():
    stimulus = vk.periodic_stimulus([[0, 0], [1, 1]], step=0.5, n_cycles=2, n_trials=2, pause=1)
    assert stimulus.states.tolist() == [[0, 0], [1, 1]] * 4
    assert stimulus.onsets.tolist() == [0, 0.5, 1, 1.5, 3, 3.5, 4, 4.5]
    assert stimulus.trials.tolist() == [1] * 4 + [2] * 4
    assert isinstance(vk.periodic_stimulus([0, 0.5], step=1, n_cycles=2), vk.GradedStimulus)


def test_onsets_fall_on_frames():
    stimulus = vk.design_stimulus(
        1, memory=5, step=0.0167, display_rate=59.94, longest_trial=0.3, pause=1.01
    )
    frames = stimulus.onsets * 59.94
    np.testing.assert_allclose(frames, np.rint(frames), atol=1e-9)
    assert stimulus.step == pytest.approx(1 / 59.94)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step": 0.025, "display_rate": 60}, r"1.5 frames.*0.0333333 s \(2 frames\)"),
        ({"step": 0}, "step must be"),
        ({"longest_trial": 1.5}, "at least 2 s"),
        ({"repeats": 0}, "repeats must be"),
        ({"repeats": 10**9}, "fewer repeats"),
        ({"sequence_order": 7}, "order 8 or more"),
        ({"sequence_order": 5, "order": 2}, "no taps"),
        ({"sequence_order": 9, "polynomial": (8, 4, 3, 2, 0)}, "from 9 down"),
        ({"levels": [0, 1, 2], "order": 2}, "2, 4, 8"),
        ({"levels": [0, 1], "order": 2}, "needs 3 levels"),
        ({"levels": [1, 2], "order": 1, "packets": True}, "Add 0"),
        ({"packets": True, "sequence_order": 8}, "no m-sequence"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(vk.InputError, match=message):
        vk.design_stimulus(2, **{"memory": 4, "step": 0.5} | changes)
