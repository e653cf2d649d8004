"""The analysis of many inputs one by one: in each eye, and between eyes, conditions and people."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ...analysis.inference.inputs import compare_inputs
from ...analysis.kernels.kernels import Kernels
from ...analysis.measures.erg import ERG_DURATION, ERG_WINDOWS, Erg
from ...analysis.measures.own_slices import (
    MOST_TO_DERIVE,
    VEP_NOISE,
    VEP_SIGNAL,
    OwnSlices,
    at_good_sensors,
    clearest_delays,
    shared_own_delays,
)
from ...core.errors import InputError, listing, warn
from ...core.flip_test.p_values import ALPHA
from ...core.stats.many_inputs import best_channel_test
from ..config.schema import Analysis, Multifocal
from .notes import noting, optional
from .results import (
    BEST_CHANNELS,
    ConditionResult,
    InputContrast,
    InputView,
    Results,
    is_multifocal,
)
from .rois import without_rois

_AN_EYE = re.compile(r"(?<![a-z])(mf)?ERG|^(O[DS]|[RL]E)$", re.IGNORECASE)


def add_input_views(results: Results) -> None:
    """Which inputs respond, in each eye or at the sensor shown; and an ERG's rings."""
    config = results.config
    for one in _of_many_inputs(results):
        with noting(results.notes, one.name):
            kernels, kind = _as_read(config, one.kernels)
            places = {"erg": _eyes(kernels), "vep": [BEST_CHANNELS]}.get(
                kind, [results.single_sensor]
            )
            for where in places if shared_own_delays(kernels.estimate) else ():
                results.input_views.append(_view(results, one, kernels, kind, where))


def add_input_contrasts(results: Results) -> None:
    """The two eyes of each ERG, and then the configuration's contrasts."""
    config, conditions = results.config, {one.name: one for one in _of_many_inputs(results)}
    for name, one in conditions.items():
        kernels, kind = _as_read(config, one.kernels)
        if kind == "erg" and len(_eyes(kernels)) == 2:
            first, second = _eyes(kernels)
            sides = [kernels.copy().pick([eye]) for eye in (first, second)]
            within = name if len(conditions) > 1 else ""
            _add_contrast(results, (first, second), within, one, kind, sides[0], sides[1])
    pairs = (asked.conditions for asked in config.contrasts if not (asked.trend or asked.inputs))
    for first, second in dict.fromkeys(pairs):
        if {first, second} <= set(conditions):
            one, other = conditions[first], conditions[second]
            _contrast_each_eye(results, (first, second), "", one, one.kernels, other.kernels)


def add_control_contrasts(results: Results, kernels: Mapping[str, Mapping[str, Kernels]]) -> None:
    """Each subject who is no control, against the controls. Kernels: by condition and subject."""
    patterns = [f"sub-{one.removeprefix('sub-')}" for one in _asked(results.config).controls]
    for one in _of_many_inputs(results) if patterns else ():
        people = kernels[one.name]
        controls = {n: k for n, k in people.items() if any(fnmatchcase(n, p) for p in patterns)}
        within = one.name if len(results.conditions) > 1 else ""
        with noting(results.notes, one.name), optional("comparison with controls"):
            if len(controls) in (0, len(people)):
                raise InputError(
                    f"controls names {'all' if controls else 'none'} of the subjects, who are "
                    f"{listing(people)}. Name only those whom the others are to be held against."
                )
            for name in (name for name in people if name not in controls):
                names = name, f"{len(controls)} controls"
                _contrast_each_eye(results, names, within, one, people[name], controls)


def _asked(config: Analysis) -> Multifocal:
    return config.multifocal or Multifocal()


def _of_many_inputs(results: Results) -> Iterator[ConditionResult]:
    return (one for one in results.conditions if is_multifocal(results.config, one.kernels))


def _good_names(kernels: Kernels) -> list[str]:
    return [name for name in kernels.ch_names if name not in kernels.info["bads"]]


def _eyes(kernels: Kernels) -> list[str]:
    """The sensors that are named as those of an ERG, or else all."""
    names = _good_names(kernels)
    return [name for name in names if _AN_EYE.search(name)] or names


def _as_read(config: Analysis, kernels: Kernels) -> tuple[Kernels, str]:
    """The kernels as their field reads them, and their kind: "erg", "vep" or "other"."""
    kernels = without_rois(config, kernels)
    kind, names = _asked(config).kind, _good_names(kernels)
    if kind is None and any(map(_AN_EYE.search, names)):
        kind = "erg"
    elif kind is None:
        is_long = kernels.memory * kernels.step >= VEP_NOISE[1]
        is_eeg = set(kernels.info.get_channel_types()) == {"eeg"}
        kind = "vep" if is_long and is_eeg and 1 < len(names) <= MOST_TO_DERIVE else "other"
    if kind == "erg" and kernels.coding != "Volterra":
        kernels = kernels.to_coding("conventional")
    return kernels, kind


def _windows(config: Analysis, kernels: Kernels, kind: str) -> dict[str, Any]:
    """Errors tell the noise better than a window does, and need no room in the slice."""
    asked = _asked(config)
    signal, duration = asked.signal_window, kernels.memory * kernels.step
    has_errors = _has_own_errors(kernels)
    if signal is None and kind == "erg" and duration > ERG_DURATION * (1 if has_errors else 2):
        signal = 0.0, ERG_DURATION
    if signal is None and kind == "vep" and has_errors and duration > 2 * VEP_SIGNAL[1]:
        signal = VEP_SIGNAL
    return {"signal_window": signal, "noise_window": None if has_errors else asked.noise_window}


def _view(
    results: Results, one: ConditionResult, kernels: Kernels, kind: str, where: str
) -> InputView:
    """Where the inputs cannot be tested, their traces are still shown at one sensor."""
    config = results.config
    if where != BEST_CHANNELS:
        kernels = kernels.copy().pick([where])
    estimate = at_good_sensors(kernels.estimate)
    delays = shared_own_delays(estimate)[0] if kind == "erg" else clearest_delays([estimate])
    slices = OwnSlices.of(estimate, delays)
    try:
        slices = slices.with_derived() if where == BEST_CHANNELS else slices
        view = InputView(one, where, slices, *_tested(config, kernels, kind, slices))
    except InputError as error:
        if one.peaks is not None:  # or their warning has told of these windows
            warn(f"No test of each input. {error}")
        sensor = results.single_sensor if where == BEST_CHANNELS else where
        table = pd.DataFrame({"input": slices.names, "ch_name": sensor})
        view = InputView(one, sensor, slices, slice(0, slices.values.shape[2]), table, np.nan)
    if kind == "erg" and one.positions is not None:
        own = config.peaks.windows if config.peaks else {}
        own = own.get("K1", own)
        windows = {name: own.get(name, usual) for name, usual in ERG_WINDOWS.items()}
        with optional("rings"):
            view.erg = Erg(kernels, one.positions, windows)
    return view


def _tested(
    config: Analysis, kernels: Kernels, kind: str, slices: OwnSlices
) -> tuple[slice, pd.DataFrame, float]:
    """The signal window, the table of inputs, and the signal-to-noise ratio of noise alone."""
    slices = replace(slices, estimate=slices.estimate.unshrunk)
    signal, noise_window = _windows(config, kernels, kind).values()
    if _has_own_errors(kernels) and slices.estimate.with_errors.all():
        early, late = slices.samples(signal or (0, slices.duration)), None
    elif kernels.method == "regularized":
        raise InputError("Regularized kernels without errors hide their noise.")
    else:
        early, late = slices.windows(signal, noise_window, as_vep=kind != "erg")
    values, noise = slices.values[..., early], slices.noise(early, late)
    ratios = noise.power_ratios(values)
    p_values, snr_of_noise = best_channel_test(values, noise)
    columns = {
        "input": slices.names,
        "ch_name": np.array(slices.estimate.info.ch_names)[ratios.argmax(axis=1)],
        "snr": np.sqrt(ratios.max(axis=1)),
        "p_value": p_values,
        "responds": scipy.stats.false_discovery_control(p_values) <= ALPHA,
    }
    return early, pd.DataFrame(columns), snr_of_noise


def _has_own_errors(kernels: Kernels) -> bool:
    return kernels.has_errors and not kernels.estimate.deviations.is_across_subjects


def _contrast_each_eye(
    results: Results,
    names: tuple[str, str],
    within: str,
    one: ConditionResult,
    first: Kernels,
    second: Kernels | Mapping[str, Kernels],
) -> None:
    """The eyes of an ERG are compared apart, and the sensors of a VEP together."""
    first, kind = _as_read(results.config, first)
    if isinstance(second, Kernels):
        second = second.to_coding(first.coding)
    else:
        second = {name: control.to_coding(first.coding) for name, control in second.items()}
    eyes = _eyes(first) if kind == "erg" and len(_good_names(first)) > 1 else [None]
    for eye in eyes:
        place = ", ".join(filter(None, [within, eye]))
        _add_contrast(results, names, place, one, kind, first, second, eye)


def _add_contrast(
    results: Results,
    names: tuple[str, str],
    within: str,
    one: ConditionResult,
    kind: str,
    first: Kernels,
    second: Kernels | Mapping[str, Kernels],
    eye: str | None = None,
) -> None:
    config, has_controls = results.config, not isinstance(second, Kernels)
    options: Any = _windows(config, first, kind) | {"rng": config.statistics.seed}
    with noting(results.notes, " against ".join(names)), optional("comparison of each input"):
        found = compare_inputs(first, second, picks=eye, derived=kind == "vep", **options)
        results.input_contrasts.append(
            InputContrast(names, within, found, one.positions, has_controls)
        )
