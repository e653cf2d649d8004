"""Every route gives the dense least-squares answer."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import max_len_seq

import vepkernels as vk
from tests.helpers import systems
from tests.helpers.systems import KnownSystem, dense_fit, laid_out, make_raw
from vepkernels.core.model import build_model
from vepkernels.core.solvers import DenseSolver, choose_solver, identifiability
from vepkernels.recording import steps as reading

pytestmark = pytest.mark.filterwarnings("ignore::vepkernels.core.errors.NoResponseWarning")


def route_of(stimulus, memory, slices, coding="B01"):
    timeline = stimulus.schedule.timeline(memory)
    model = build_model(stimulus.names, memory, slices=slices)
    return type(choose_solver(timeline.take(~timeline.is_run_up(memory)), model, coding)).__name__


def assert_dense_answer(stimulus, signatures, memory, coding, seed, lost=0.0, load=None, **options):
    rng = np.random.default_rng(seed)
    responses = rng.standard_normal((3, len(stimulus), 2))
    keep = rng.random(responses.shape[:2]) >= lost
    keep[0] = True
    raw = make_raw(np.where(keep[..., None], responses, np.nan), 2 / stimulus.step)
    raw = load(raw) if load else raw
    kernels = vk.fit_kernels(
        raw, stimulus, memory=memory, slices=signatures, coding=coding, **options
    )
    expected = dense_fit(responses, stimulus, signatures, memory, coding, keep)
    np.testing.assert_allclose(laid_out(kernels, signatures), expected, atol=1e-9)


@pytest.mark.parametrize("coding", ["B01", "B1m1"])
@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize("dense", [False, True])
def test_a_known_system_comes_back(coding, order, dense, monkeypatch):
    if dense:
        monkeypatch.setattr(identifiability, "choose_solver", DenseSolver)
    system, stimulus = KnownSystem(order=order), systems.paper_stimulus()
    kernels = vk.fit_kernels(
        system.record(stimulus), stimulus, memory=4, order=order, coding=coding
    )
    assert sorted(kernels.signatures) == sorted(system.signatures)
    assert system.error(kernels).max() < 1e-9


@given(
    seed=st.integers(0, 10**6),
    shape=st.sampled_from([(1, 1), (1, 4), (2, 2), (3, 1), (2, 4), (3, 3), (1, 24), (2, 7)]),
    coding=st.sampled_from(["B01", "B1m1"]),
    history=st.sampled_from(["unknown", "rest", "cyclic"]),
    chosen=st.sampled_from([1.0, 0.5]),
    lost=st.sampled_from([0.0, 0.1, 0.6]),
    n_jobs=st.sampled_from([None, 1, 3]),
    streamed=st.booleans(),
)
def test_random_designs(
    tmp_path_factory, seed, shape, coding, history, chosen, lost, n_jobs, streamed
):
    rng, (n_inputs, memory) = np.random.default_rng(seed), shape
    order = None if n_inputs * memory <= 4 else 2
    bias, *others = systems.all_signatures(n_inputs, memory, order)
    signatures = [bias, *(s for s in others[:14] if rng.random() < chosen)]
    trials = np.sort(rng.integers(0, 4, 1200))
    states = rng.integers(0, 2, (1200, n_inputs))
    stimulus = vk.Stimulus(states, step=0.1, trials=trials, history=history)

    def from_disk(raw):
        path = tmp_path_factory.mktemp("raw") / "streamed_raw.fif"
        raw.save(path, fmt="double")
        return mne.io.read_raw(path)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reading, "_STREAMED_VALUES", 1000)
        patch.setattr(reading, "_PIECE_VALUES", 1500)
        load = from_disk if streamed else None
        assert_dense_answer(stimulus, signatures, memory, coding, seed, lost, load, n_jobs=n_jobs)


@given(
    seed=st.integers(0, 10**6),
    extended=st.booleans(),
    coding=st.sampled_from(["B01", "B1m1"]),
    layout=st.sampled_from(["cyclic", "run-up", "short", "halves twice"]),
    lost=st.sampled_from([0.0, 0.1]),
    n_jobs=st.sampled_from([1, 2]),
)
def test_shifts_of_one_sequence(seed, extended, coding, layout, lost, n_jobs):
    sequence = systems.extended_sequence(9) if extended else max_len_seq(9)[0]
    cycle = np.column_stack([np.roll(sequence, 13 * n + seed % 7) for n in range(36)])
    period = len(cycle)
    parts = {
        "cyclic": [np.arange(period)],
        "run-up": [np.arange(-2, period)],
        "short": [np.arange(period)],
        "halves twice": [np.arange(-2, 250), np.arange(248, period)] * 2,
    }[layout]
    trials = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    history = "cyclic" if layout == "cyclic" else "unknown"
    stimulus = vk.Stimulus(cycle[np.concatenate(parts)], step=0.1, trials=trials, history=history)

    def only(delays):
        return tuple(delays.get(n, ()) for n in range(36))

    signatures = [only({}), *(only({n: (0,)}) for n in range(36))]
    extra = [only({3: (0, 1)}), only({20: (0,), 22: (1,)})]
    matrix, known = systems.s_matrix(stimulus, signatures + extra, 3)
    if np.linalg.matrix_rank(matrix[known]) == matrix.shape[1]:
        signatures += extra
    assert route_of(stimulus, 3, signatures) == ("ShiftSolver" if extended else "StateSolver")
    assert_dense_answer(stimulus, signatures, 3, coding, seed, lost, n_jobs=n_jobs)


def test_inverted_inputs_on_one_sequence():
    sequence = max_len_seq(7)[0]
    states = np.column_stack([1 - sequence, np.roll(sequence, 40), 1 - np.roll(sequence, 80)])
    stimulus = vk.Stimulus(states, step=0.1, history="cyclic")
    signatures = systems.all_signatures(3, 12, order=1)
    assert route_of(stimulus, 12, signatures) == "StateSolver"
    assert_dense_answer(stimulus, signatures, 12, "B01", seed=1)


def test_slices_equal_mne_regression():
    rng = np.random.default_rng(2)
    states = np.vstack([np.zeros((4, 2), int), rng.integers(0, 2, (600, 2)), np.zeros((4, 2), int)])
    stimulus = vk.Stimulus(states, step=0.05, history="rest")
    raw = make_raw(rng.standard_normal((2, len(states), 5)), 100.0)
    kernels = vk.fit_kernels(raw, stimulus, memory=4, order=2)
    names = [str(signature) for signature in kernels.signatures]
    covariates = {
        name: systems.s_matrix(stimulus, [signature], 4)[0][:, 0]
        for name, signature in zip(names[1:], kernels.signatures[1:], strict=True)
    }
    last = {str(s): (5 * systems.slice_steps(s, 4) - 1) / 100 for s in kernels.signatures}
    events = np.column_stack([5 * np.arange(len(states)), np.tile([0, 1], (len(states), 1))])
    peer = mne.stats.linear_regression_raw(
        raw, events, {names[0]: 1}, tmin=0.0, tmax=last, covariates=covariates
    )
    for name, signature in zip(names, kernels.signatures, strict=True):
        np.testing.assert_allclose(kernels.get_slice(signature).data, peer[name].data, atol=1e-9)
