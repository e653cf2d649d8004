"""Does each input evoke any response of its own?"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core import signatures as sig
from ...core.checks import check_size
from ...core.errors import InputError
from ...core.flip_test import whiten
from ...core.flip_test.p_values import joint_p_value, sign_patterns
from ...core.flip_test.residualize import FlipDesign, Residualizer
from ...core.flip_test.scores import Scores
from ...core.flip_test.statistics import pooled_statistics
from ...core.model import Model
from ...core.noise import spatial
from ...core.noise.nuisance import Nuisance, check_nuisance
from ...recording.runs import Recording, as_runs
from ...recording.steps import StepData
from ...stimulus.stimulus import GradedStimulus, Stimulus
from .flipping import flip_blocks

_PATTERNS = 200
_MOST_COMPONENTS = 24
_MOST_WORK = 6e10  # multiplications: a few seconds


def response_test(
    inst: Recording | Sequence[Recording],
    stimulus: Stimulus | Sequence[Stimulus],
    *,
    memory: int,
    reject: Mapping[str, float] | None = None,
    reject_share: tuple[float, float] | None = None,
    picks: Any = None,
    drift: int | None = None,
    mains: float | None = None,
    rng: int | np.random.Generator | None = None,
) -> dict[str, float]:
    """For each input, the pooled p-value of "it evokes no response". NaN if it cannot be tested.

    An input's slices (0) and (0, 1) are tested once those of the other inputs are taken out. The
    second is all that a pattern reversal evokes. The p-values are not corrected for the number of
    inputs, and the least is 1 / 200. Too many inputs, or too few steps, raise an `InputError`.
    """
    insts, stimuli = as_runs(inst, stimulus)
    if any(isinstance(one, GradedStimulus) for one in stimuli):
        raise InputError("The test for a response needs binary states, and these are graded.")
    check_nuisance(drift, mains)
    data = StepData(
        insts, stimuli, memory=memory, picks=picks, reject=reject, reject_share=reject_share
    )
    if not len(data):
        raise InputError("No step is left to test. Shorten the memory, or record longer trials.")
    names = stimuli[0].names
    n_bins = whiten.n_bins(data.n_points, data.step / 2)  # half as many as for an interaction
    _check_work(data, len(names), memory, n_bins)
    blocks, _ = flip_blocks(data, memory)
    signs = sign_patterns(int(blocks.max()) + 1, _PATTERNS, rng)
    nuisance = Nuisance.of(data.trial, data.onsets, data.step, drift, mains, blocks=blocks)
    values, kept = spatial_components(data, nuisance, n_bins)
    follows = np.diff(data.places[kept], prepend=-2) == 1
    delays = [(0,), (0, 1)][:memory]
    slices = [tuple((index, d) for d in one) for index in range(len(names)) for one in delays]
    p_values = dict.fromkeys(names, np.nan)
    for index, name in enumerate(names):
        tested = [term for term in slices if sig.inputs_of(term) == [index]]
        others = Model(names, memory, set(slices) - set(tested))
        own = Model(names, memory, tested)
        design = FlipDesign(data.timeline, others, own, data.trial, blocks, nuisance)
        residualizer = Residualizer(design, kept)
        residuals, kernels = residualizer.split(values)
        varies = residuals.any(axis=(0, 2))
        if not Scores(residualizer, design.tested).is_testable:
            continue
        p_values[name] = 1.0
        if varies.any():
            first_order = kernels[np.ix_(design.first_order, varies)]
            residuals = residuals[:, varies].astype(np.float32)
            white = whiten.WhiteResiduals(residualizer, residuals, first_order, follows, data.step)
            scores, covariance = white.tested_scores()
            statistics = pooled_statistics(
                scores, covariance, signs, design.terms, data.step, white.topography
            )
            p_values[name] = joint_p_value(statistics[:3])  # the components are few already
    return p_values


def _check_work(data: StepData, n_inputs: int, memory: int, n_bins: int) -> None:
    n_kernels = n_inputs * (2 * memory - 1)
    n_series = n_bins * min(data.info["nchan"], _MOST_COMPONENTS)
    each = len(data) * n_kernels * (n_kernels + 4 * n_series + 8 * memory) + n_kernels**3
    if n_inputs * each > _MOST_WORK:
        raise InputError(
            f"Testing each of {n_inputs} inputs at memory={memory} on {len(data):,} steps would "
            "take too long. Judge them by the kernels' standard errors."
        )
    size = len(data) * data.info["nchan"] * n_bins
    check_size(size, "The test for a response", "Pick fewer sensors.")


def spatial_components(
    data: StepData, nuisance: Nuisance, n_bins: int, most: int = _MOST_COMPONENTS
) -> tuple[np.ndarray, np.ndarray]:
    """The strongest spatial components (kept steps, components, bins), and the kept steps."""
    values = np.empty((len(data), data.info["nchan"], n_bins), np.float32)
    keep = np.empty(values.shape[:2], bool)

    def read(channels: slice) -> None:
        whole, keep[:, channels] = data.centred(None, channels)
        binned = whiten.binned(whole, n_bins)
        nuisance.clear(binned, keep[:, channels])
        values[:, channels] = binned

    data.for_batches(read)
    used = values.any(axis=(0, 2))
    if not used.any():
        raise InputError("No good sensor keeps steps that vary. Check the rejection limits.")
    kept = np.asarray(keep[:, used].any(axis=1))
    values, keep = values[np.ix_(kept, used)], keep[np.ix_(kept, used)]
    if not keep.all():
        spatial.fill_from_covariance(values, keep, spatial.Span.of(values, keep))
    # Unweighed, a few artifacts would fill the strongest components.
    covariance = spatial.products(values * whiten.step_gains(values)[:, None, None])
    mixing = spatial.leading_whitener(covariance, 0.0, most)
    return mixing.astype(np.float32) @ values, kept
