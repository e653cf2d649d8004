"""Every statistic of the tests, under every pattern of signs, against tests/helpers/dense.py."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import signal

import vepkernels as vk
from tests.helpers import dense
from tests.helpers.systems import make_raw, two_taps
from vepkernels.analysis.inference import significance
from vepkernels.core.flip_test.p_values import sign_patterns
from vepkernels.recording import steps

MEMORY, STEP, POINTS, PATTERNS = 4, 0.058, 10, 60
FACTORS = list(product(range(2), range(MEMORY)))
TERMS = [term for order in range(1, 5) for term in combinations(FACTORS, order)]
SELF = [term for term in TERMS if len(dict(term)) == 1]

pytestmark = pytest.mark.filterwarnings("ignore:Part of the mutual response")


@pytest.fixture
def pooled(monkeypatch):
    """Holds the statistics (some, patterns) that a test pools. Sensors come a few at a time."""
    held, join = [], significance.joint_p_value
    monkeypatch.setattr(significance, "joint_p_value", lambda rows: held.append(rows) or join(rows))
    # The reference has no allowance for mirrors, which by chance respond in one null of twenty.
    monkeypatch.setattr("vepkernels.analysis.inference.pooling.joint_p_value", lambda rows: 1.0)
    monkeypatch.setattr(steps, "_BATCH_VALUES", 2**13)
    return held


def experiment(states, n_sensors, seed, effects=()):
    """A recording with coloured noise, artifacts and rejected steps, and its fitted steps.

    ``effects`` holds terms with their sizes, beside the two first-order responses.
    """
    rng, shape = np.random.default_rng(seed), (n_sensors, *states.shape[:2], POINTS)
    sources = signal.lfilter([1], [1, -0.8], rng.standard_normal((n_sensors, np.prod(shape[1:]))))
    mixing = rng.standard_normal((n_sensors, n_sensors)) * np.linspace(1, 0.1, n_sensors)
    data = (mixing @ sources + rng.standard_normal(sources.shape)).reshape(shape)
    data[:, 1, 10:16] *= 8
    wave = np.outer(np.linspace(1, -0.5, n_sensors), np.hanning(POINTS))[:, None, None]
    for term, size in [(((0, 0),), 4), (((1, 1),), -3), *effects]:
        data += size * dense.column(states, term)[..., None] * wave
    data[1, 2, 20:25] = data[[0, 3], 3, 30] = np.nan
    raw = make_raw(1e-6 * data.reshape(n_sensors, -1, POINTS), POINTS / STEP)
    trials = np.repeat(np.arange(len(states)), states.shape[1])
    stimulus = vk.Stimulus(np.vstack(states), step=STEP, trials=trials)
    fitted = 1e-6 * data[:, :, MEMORY - 1 :].reshape(n_sensors, -1, POINTS).swapaxes(0, 1)
    return (raw, stimulus), fitted


def assert_alike(found, expected):
    """Each row up to a factor, which no p-value can see."""
    assert np.shape(found) == np.shape(expected)
    scaled = (rows / np.mean(rows, axis=1, keepdims=True) for rows in (found, expected))
    np.testing.assert_allclose(*scaled, rtol=2e-3)


def coin_flips(n_trials, seed=0):
    return np.random.default_rng(seed).integers(2, size=(n_trials, 35, 2))


def taps():
    """The paper's design in eight trials, each with its run-up."""
    return two_taps()[(32 * np.arange(8)[:, None] + np.arange(-3, 32)) % 256]


@pytest.mark.parametrize(
    ("states", "n_sensors", "order", "drift", "effects"),
    [
        (coin_flips(8), 54, 2, None, [(((0, 0), (1, 1)), 0.5)]),
        (taps(), 5, 3, 1, []),
    ],
    ids=["many sensors", "continued slices"],
)
def test_the_interaction_test(pooled, states, n_sensors, order, drift, effects):
    run, values = experiment(states, n_sensors, 0, effects)
    test = vk.interaction_test(
        *run,
        memory=MEMORY,
        order=order,
        drift=drift,
        method="pooled",
        n_permutations=PATTERNS,
        rng=0,
    )
    # Steps are short, so that no trial is cut: each is one block, with one constant.
    length = states.shape[1] - MEMORY + 1
    blocks = np.repeat(np.arange(8), length)
    powers = np.vander(np.linspace(-1, 1, length), (drift or 0) + 1)
    terms = [term for term in TERMS if len(dict(term)) == 2 and len(term) <= order]
    signs = sign_patterns(8, PATTERNS, 0)
    each_point, statistics = dense.interaction(
        values, states, MEMORY, STEP, SELF, terms, np.kron(np.eye(8), powers), blocks, signs
    )
    np.testing.assert_allclose(test.statistic.data, each_point[..., 0], atol=1e-3)
    maxima = each_point.max(axis=(0, 1))
    np.testing.assert_allclose(
        test.p_values, dense.p_values(test.statistic.data, maxima), atol=0.02
    )
    assert_alike(pooled[0], statistics)
    assert test.p_value == pytest.approx(dense.joint_p_value(pooled[0]))


def condition(n_trials, n_sensors, seed):
    """A reconstruction of the mutual group, and the same in dense arrays."""
    states = coin_flips(n_trials, seed)
    run, values = experiment(states, n_sensors, seed, [(((0, 0), (1, 0)), seed)])
    kernels = vk.fit_kernels(*run, memory=MEMORY, order=2, coding="B1m1", errors=True)
    terms, shifts = kernels.estimate.model.terms, kernels.estimate.model.shifts
    matrix = np.column_stack([dense.column(states, t)[:, MEMORY - 1 :].ravel() for t in terms])
    blocks = np.repeat(np.arange(n_trials), 32)
    fitted, deviations = dense.fit_with_errors(values, matrix, blocks)
    white = np.random.default_rng(0).standard_normal((len(values), 1, 128))
    probe = dense.fit_with_errors(white, matrix, blocks)[1]
    cycle = np.array([[0, 0], [1, 1], [1, 0]])
    shown = np.tile(cycle, (1, 2, 1))
    to_cycle = np.column_stack([dense.column(shown, t)[0, 3:] * (len(dict(t)) == 2) for t in terms])
    kept = np.isfinite(values).all(axis=2).reshape(n_trials, 32, -1).mean(axis=1)
    return kernels.reconstruct(vk.Stimulus(cycle, history="cyclic")), {
        "response": np.tensordot(to_cycle, fitted, 1),
        "deviations": np.einsum("sk,gkct->gsct", to_cycle, deviations),
        "expected": np.sum(np.einsum("sk,gkct->gsct", to_cycle, probe) ** 2, 3) * kept[:, None],
        "noise": deviations[:, 1:],
        "follows": np.tile(shifts[1:] > 0, n_trials),
        "first order": fitted[[len(term) == 1 for term in terms]],
    }


@pytest.mark.filterwarnings("ignore:No single sensor")
def test_the_contrast(pooled):
    (first, a), (second, b) = condition(8, 18, 1), condition(10, 18, 2)
    test = vk.contrast(first, second, method="pooled", n_permutations=PATTERNS, rng=0)
    signs, difference = sign_patterns(18, PATTERNS, 0), a["response"] - b["response"]
    parts = [a["deviations"], -b["deviations"]], [a["expected"], b["expected"]]
    each_point = dense.pointwise_contrast(difference, dense.null_blocks(difference, *parts), signs)
    np.testing.assert_allclose(test.statistic.data, np.hstack(each_point[0]), rtol=1e-3)
    joined = (np.concatenate([a[key], b[key]]) for key in ("follows", "first order"))
    statistics = dense.pooled_contrast(
        difference, *parts, [a["noise"], b["noise"]], *joined, STEP, signs
    )
    assert_alike(pooled[0], np.vstack([statistics, each_point.max(axis=(1, 2, 3))]))
    assert test.p_value == pytest.approx(dense.joint_p_value(pooled[0]))
