"""Codings, slices and groups."""

import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import max_len_seq

import vepkernels as vk
from tests.helpers.systems import KnownSystem, make_raw, paper_stimulus, slice_steps
from vepkernels.analysis.kernels.reconstruction import in_codings


@pytest.fixture(scope="module")
def fitted():
    system, stimulus = KnownSystem(), paper_stimulus(names=["figure", "background"])
    return system, vk.fit_kernels(system.record(stimulus), stimulus, memory=4)


def random_stimulus(seed=0, n_steps=30, **options):
    return vk.Stimulus(np.random.default_rng(seed).integers(0, 2, (n_steps, 2)), **options)


@pytest.mark.parametrize("fitted_in", ["B01", "B1m1"])
@pytest.mark.parametrize(
    ("coding", "expected"), [("B01", [1, 3, 2, -4]), ("B1m1", [2.5, -0.5, 0, -1])]
)
def test_worked_example(fitted_in, coding, expected):
    stimulus = vk.Stimulus([[0, 0], [1, 0], [0, 1], [1, 1]], step=1.0)
    raw = make_raw(np.array([[1.0, 4, 3, 2]]), 1.0)
    kernels = vk.fit_kernels(raw, stimulus, memory=1, coding=fitted_in).to_coding(coding)
    assert kernels.signatures == [((), ()), ((0,), ()), ((), (0,)), ((0,), (0,))]
    assert [kernels.get_slice(s).data.item() for s in kernels.signatures] == expected


def test_slices_have_their_length_and_start_at_zero(fitted):
    _, kernels = fitted
    for signature in [((), ()), ((0,), ()), ((0,), (1,)), ((1, 3), (0,))]:
        evoked = kernels.get_slice(signature)
        assert len(evoked.times) == 5 * slice_steps(signature, 4)
        assert (evoked.times[0], evoked.info["sfreq"]) == (0, 100)
    by_name = kernels.get_slice({"background": (0, 2)})
    assert_allclose(by_name.data, kernels.get_slice(((), (0, 2))).data)
    by_name.data[:] = 0
    assert kernels.get_slice(((), (0, 2))).data.all()


@pytest.mark.parametrize("history", ["unknown", "rest", "cyclic"])
@pytest.mark.parametrize("coding", ["B01", "B1m1"])
def test_reconstruction_is_the_response_and_the_sum_of_groups(fitted, history, coding):
    system, kernels = fitted
    stimulus = random_stimulus(trials=[1] * 2 + [2] * 28, history=history)
    groups = kernels.to_coding(coding).reconstruct(stimulus)
    assert list(groups) == ["bias", "figure", "background", "mutual", "all"]
    assert_allclose(groups["all"].data, system.respond(stimulus).reshape(3, -1), atol=1e-15)
    assert_allclose(sum(groups[g].data for g in list(groups)[:-1]), groups["all"].data, atol=1e-15)


def test_b01_groups_are_what_each_input_adds(fitted):
    system, kernels = fitted
    both = random_stimulus()
    alone = vk.Stimulus(both.states * [1, 0])
    added = (system.respond(alone) - system.respond(vk.Stimulus(0 * both.states))).reshape(3, -1)
    for stimulus in (both, alone):
        assert_allclose(kernels.reconstruct(stimulus)["figure"].data, added, atol=1e-15)
    for resting in ([1, 0], [0, 1]):
        assert not kernels.reconstruct(vk.Stimulus(both.states * resting))["mutual"].data.any()
    assert np.abs(kernels.reconstruct(both)["mutual"].data).max() > 1e-6


@pytest.mark.parametrize("coding", ["B01", "B1m1"])
def test_an_additive_system_has_no_mutual_group(coding):
    stimulus = paper_stimulus()
    parts = (
        KnownSystem(n_inputs=1, seed=i).respond(vk.Stimulus(x, trials=stimulus.trials))
        for i, x in enumerate(stimulus.states.T)
    )
    kernels = vk.fit_kernels(make_raw(sum(parts), 100), stimulus, memory=4, coding=coding)
    assert np.abs(kernels.reconstruct(random_stimulus())["mutual"].data).max() < 1e-16


@pytest.mark.parametrize(("coding", "other"), [("B01", "B1m1"), ("B1m1", "B01")])
@pytest.mark.filterwarnings("ignore::vepkernels.core.errors.NoResponseWarning")
def test_conversion_adds_the_sub_signatures_it_needs(coding, other):
    stimulus = paper_stimulus()
    raw = KnownSystem().record(stimulus)
    kernels = vk.fit_kernels(raw, stimulus, memory=4, slices=[((1,), (0, 2))], coding=coding)
    converted = kernels.to_coding(other)
    assert len(kernels.signatures) == 2
    assert {((0,), ()), ((), (0, 2)), ((0,), (1,)), ((1,), (0,))} < set(converted.signatures)
    probe = random_stimulus()
    assert_allclose(
        converted.reconstruct(probe)["all"].data, kernels.reconstruct(probe)["all"].data, atol=1e-18
    )


def test_reconstruction_from_chosen_slices(fitted):
    _, kernels = fitted
    pulse = vk.Stimulus([[1, 1], [0, 0], [0, 0], [0, 0]])
    chosen = kernels.reconstruct(pulse, slices=[((0,), (0,))])
    assert_allclose(chosen["all"].data, kernels.get_slice(((0,), (0,))).data)


def test_inputs_pair_by_name(fitted):
    _, kernels = fitted
    stimulus = random_stimulus()
    swapped = vk.Stimulus(stimulus.states[:, ::-1], names=["background", "figure"])
    assert_allclose(
        kernels.reconstruct(swapped)["all"].data, kernels.reconstruct(stimulus)["all"].data
    )
    with pytest.raises(vk.InputError, match="left, right"):
        kernels.reconstruct(random_stimulus(names=["left", "right"]))
    with pytest.raises(vk.InputError, match="steps of 50 ms"):
        kernels.reconstruct(random_stimulus(step=0.1))


def test_tables_are_tidy(fitted):
    _, kernels = fitted
    table = kernels.to_data_frame()
    assert len(table) == 3 * 256 * 5
    rows = table[(table["signature"] == "((0,), (1,))") & (table["ch_name"] == "E2")]
    assert set(rows["group"]) == {"mutual"}
    assert_allclose(rows["value"], kernels.get_slice(((0,), (1,))).data[1])


def test_names_stay_text_in_html():
    stimulus = paper_stimulus(names=["<b>x</b>", "y"])
    kernels = vk.fit_kernels(KnownSystem().record(stimulus), stimulus, memory=4)
    assert "&lt;b&gt;x" in kernels._repr_html_()


def fit_to_an_input(states, **options):
    stimulus = vk.Stimulus(states, step=0.1, history="cyclic")
    return vk.fit_kernels(make_raw(stimulus.states.T[:1] * 1.0, 10), stimulus, **options)


def test_a_plain_m_sequence_lacks_the_rest_state():
    sequence = max_len_seq(4)[0]
    with pytest.raises(vk.InputError, match=r"0000 \(all at rest\).*order=3 at memory=4.*memory=3"):
        fit_to_an_input(sequence, memory=4)
    assert fit_to_an_input(sequence, memory=4, order=3).n_steps == 15


def test_colliding_slices_are_named():
    sequence = max_len_seq(7)[0]  # x^7 + x^6 + 1: a product of neighbours is the sequence, 7 later
    with pytest.raises(vk.InputError, match=r"\(\(0, 1\),\) collides with \(\(0,\),\).*memory=7"):
        fit_to_an_input(sequence, memory=12, slices=[(0,), (0, 1)])
    assert fit_to_an_input(sequence, memory=7, slices=[(0,), (0, 1)]).memory == 7
    with pytest.raises(vk.InputError, match=r"\(\(\), \(0,\)\) never varies"):
        fit_to_an_input(np.column_stack([sequence, 0 * sequence]), memory=2, order=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory": 40}, r"2\^80 kernels.*order=2"),
        ({"memory": 10**9, "order": 1}, "counts steps"),
        ({"memory": 0}, "1 or more"),
        ({"memory": 2.5}, "whole number"),
        ({"memory": 2, "slices": [((1,), (2,))]}, r"not primary.*\(\(0,\), \(1,\)\)"),
        ({"memory": 2, "slices": [((0, 2), ())]}, "memory=3"),
        ({"memory": 2, "slices": [(0, 1)]}, "one tuple of whole delays per input"),
        ({"memory": 2, "slices": [((0, 0), ())]}, "repeats a delay"),
        ({"memory": 2, "coding": "b01"}, "Did you mean 'B01'"),
        ({"memory": 2, "picks": "meg"}, "selects no usable channels"),
    ],
)
def test_bad_models_are_refused(options, message):
    with pytest.raises(vk.InputError, match=message):
        fit_to_an_input(random_stimulus().states, **options)


def test_a_result_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr("vepkernels.core.checks.MAX_BYTES", 1000)
    with pytest.raises(vk.InputError, match=r"256 kernels.*Lower the order"):
        vk.fit_kernels(KnownSystem().record(paper_stimulus()), paper_stimulus(), memory=4)


def test_the_log_of_another_run_gives_a_warning():
    shown, other = (random_stimulus(seed, 2000, step=0.05) for seed in (1, 2))
    with pytest.warns(RuntimeWarning, match="No single sensor"):
        vk.fit_kernels(KnownSystem(order=2).record(shown), other, memory=4, order=2)


@pytest.mark.parametrize(("memory", "extrapolated"), [(2, False), (3, True)])
def test_a_bias_at_a_state_never_shown_is_called_so(memory, extrapolated):
    runs = np.random.default_rng(0).integers(1, 3, 60)  # no state lasts three steps
    states = np.repeat(np.arange(60) % 2, runs)
    stimulus = vk.Stimulus(states, step=0.1)
    kernels = vk.fit_kernels(make_raw(states[None] * 1.0, 10.0), stimulus, memory=memory, order=1)
    assert ("extrapolation" in kernels._repr_html_()) == extrapolated
    assert ("extrapolation" in kernels.reconstruct(stimulus)._repr_html_()) == extrapolated
    assert "extrapolation" not in kernels.to_coding("B1m1")._repr_html_()


def test_a_table_that_cannot_fit_is_refused_before_it_is_made():
    states = np.random.default_rng(0).integers(2, size=(200, 100))
    stimulus, raw = vk.Stimulus(states, step=1), make_raw(np.repeat(states.T[:1], 100, 1), 100.0)
    predicted = vk.fit_kernels(raw, stimulus, memory=1, order=1).reconstruct(
        vk.Stimulus(np.tile(states, (50, 1)))
    )
    with pytest.raises(vk.InputError, match="A table of 103,000,000 rows"):
        predicted.to_data_frame()


def test_responses_share_a_conversion_only_while_one_is_in_use(fitted):
    _, kernels = fitted
    shown = [random_stimulus(seed) for seed in (0, 1)]
    first, second = (in_codings(kernels.reconstruct(one))["B1m1"] for one in shown)
    assert first.estimate is second.estimate
    apart = kernels.to_coding("B1m1").reconstruct(shown[1])
    assert_allclose(second["mutual"].data, apart["mutual"].data)
    converted = weakref.ref(first.estimate)
    del first, second
    assert converted() is None
