"""What the page needs to predict a stimulus of the reader's own: kernels, errors, shown states."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import special

from ....analysis.kernels.estimate import Estimate
from ....core.coding import encode
from ....core.stats.deviations import Deviations, shares
from ....recording.sensors import good_sensors
from ....stimulus.stimulus import Stimulus, with_inputs
from .stream import Json, Stream, unit_scales

_MOST_KERNELS = 20_000  # the browser weighs each one at every step
_MOST_KERNEL_VALUES = 1_500_000  # over all conditions; each takes about two bytes of the page
_MOST_ERROR_VALUES = 1_000_000
_MOST_STATES = 200_000
_LEVELS = 30_000  # finer than the waveforms, since kernels are summed and can cancel
_HASH_FACTOR = 65_599  # these three are in model.js too
_HASH_MODULUS = 2**31 - 1
_HASH_LEVELS = 1e4


def pack_model(
    stream: Stream,
    estimate: Estimate,
    codings: Iterable[str],
    fitted: Sequence[Stimulus],
    sensor: str,
    share: float,
) -> Json | None:
    """The kernels at as many sensors as ``share`` of the room holds; None if not at one.

    ``sensor`` comes first, and then those that the kernels fit best.
    """
    model = estimate.model
    rows = _best_first(estimate, sensor)
    rows = rows[: int(share * _MOST_KERNEL_VALUES / estimate.values[0].size)]
    if not len(rows) or model.n_kernels > _MOST_KERNELS:
        return None
    return {
        "names": model.names,
        "memory": model.memory,
        "slices": list(zip(model.slices, model.lengths.tolist(), strict=True)),
        "isGraded": estimate.coding == "Volterra",
        "isFull": model.is_full,
        "order": model.order,
        "codes": encode(np.arange(2), estimate.coding).tolist(),
        "codings": [_coding(estimate, name) for name in codings],
        "levels": estimate.shown and estimate.shown.levels.tolist(),
        "sensors": rows.tolist(),
        "kernels": _add(stream, estimate, estimate.values, rows),
        "errors": _errors(stream, estimate, rows, share),
        "states": _shown_states(estimate, fitted, share),
    }


def student_table(level: float) -> list[float]:
    """The logarithm of Student's quantile, at 1 / (degrees of freedom) evenly from 0 to 1."""
    freedom = 1 / np.linspace(1e-9, 1, 101)
    return np.log(special.stdtrit(freedom, 0.5 + level / 2)).round(6).tolist()


def _best_first(estimate: Estimate, sensor: str) -> np.ndarray:
    strength = np.where(np.array(estimate.info.ch_names) == sensor, np.inf, estimate.strength)
    ranked = np.argsort(-strength, kind="stable")
    return ranked[good_sensors(estimate.info)[ranked]]


def _coding(estimate: Estimate, name: str) -> Json:
    """A coding's groups are taken about the state that it codes as 0: rest, or half on."""
    rest, active = encode(np.arange(2), name)
    origin = float(rest / (rest - active))
    lacks_rest = estimate.shown is not None and not estimate.shown.has_rest
    return {"name": name, "origin": origin, "isBiasExtrapolated": origin == 0 and lacks_rest}


def _add(stream: Stream, estimate: Estimate, values: np.ndarray, rows: np.ndarray) -> Json:
    """Add some rows of (sensors, kernels, ...) in the shown units, each kernel rounded alone."""
    scales = unit_scales(estimate.info)[rows, None, None]
    scaled = scales * values[rows].reshape(len(rows), values.shape[1], -1)
    return stream.add_rounded(scaled.reshape(-1, scaled.shape[2]), _LEVELS)


def _errors(stream: Stream, estimate: Estimate, rows: np.ndarray, share: float) -> Json | None:
    """What `Deviations.spread` works from, at the first of the rows."""
    errors = estimate.errors
    if errors is None:
        return None
    room = max(0, share * _MOST_ERROR_VALUES - errors.probe.size)
    rows = rows[estimate.with_errors[rows]][: int(room / errors.values[0].size)]
    if not len(rows):
        return None
    centre = None
    if errors.centre is not None:
        centre = _add(stream, estimate, errors.centre, rows)
    return {
        "sensors": rows.tolist(),
        "nBlocks": errors.n_blocks,
        "deviations": _add(stream, estimate, errors.values, rows),
        "centre": centre,
        **_freedom(stream, errors, rows),
    }


def _freedom(stream: Stream, errors: Deviations, rows: np.ndarray) -> Json:
    kept = errors.kept[rows]
    if errors.is_across_subjects:
        return {"freedom": (kept.sum(axis=1) - 1).tolist()}
    evenness = 1 / (errors.n_blocks * (shares(kept) ** 2).sum(axis=1)).clip(1)
    probe = errors.probe.reshape(len(errors.probe), -1)
    return {"evenness": evenness.tolist(), "probe": stream.add_rounded(probe, _LEVELS)}


def _shown_states(estimate: Estimate, fitted: Sequence[Stimulus], share: float) -> list[int] | None:
    """A hash of each state of the fitted runs, or None if they are not known or too many."""
    model = estimate.model
    found = []
    for stimulus in fitted:
        timeline = with_inputs(stimulus, model.names).schedule.timeline(model.memory)
        places = timeline.places[~timeline.is_run_up(model.memory)]
        hashes = np.zeros(len(places), np.int64)
        for levels in timeline.values:
            codes = np.floor(_HASH_LEVELS * levels.astype(float) + 0.5).astype(np.int64)
            for delay in range(model.memory):
                hashes = (hashes * _HASH_FACTOR + codes[places - delay]) % _HASH_MODULUS
        found.append(hashes)
    if not found:
        return None
    distinct = np.unique(np.concatenate(found))
    return distinct.tolist() if len(distinct) <= share * _MOST_STATES else None
