"""The memory, the slices and the terms for drift."""

from itertools import chain
from math import ceil
from typing import Any

import mne
import numpy as np

from ...analysis.fitting.regression import Regression
from ...analysis.selection import by_kind
from ...analysis.selection.by_kind import Scored, Search
from ...analysis.selection.candidates import OWN_KINDS, auto_memories
from ...analysis.selection.determined import MOST_INPUTS, MUTUAL_KINDS, mutual_slices
from ...core.errors import InputError
from ...core.model import Model
from ...core.noise.nuisance import MOST_DEGREE
from ...core.signatures import FEW_INPUTS
from ...recording.cleaning import clean
from ...recording.runs import Recording, as_runs
from ...recording.steps import StepData
from ...stimulus.stimulus import Stimulus
from ..config.schema import Config
from ..participant.modelling import model_size
from .draft import Draft

_CYCLES_IN_MEMORY = 1.5  # at the search's lower edge: 3 Hz, for a memory of up to 0.5 s
_HIGHEST = 40.0  # Hz
_SECONDS_PER_DEGREE = 5.0
_STEPS_PER_TERM = 8
_ENOUGH_HIGHPASS = 0.5  # Hz


def choose_model(draft: Draft, inst: Recording, stimulus: Stimulus) -> None:
    """``inst`` is cleaned, and may be changed."""
    if draft.given.get("order") == "auto":  # which is what is about to be done
        del draft.given["order"]
    config = draft.config()
    size = model_size(config.model, stimulus)
    memories = auto_memories([stimulus]) if size["memory"] == "auto" else [size["memory"]]
    inst, band = _in_band(config, inst, _lower_edge(stimulus))
    runs = [inst], [stimulus]
    is_graded = config.model.coding == "Volterra"
    options: dict[str, Any] = {
        "picks": config.model.picks,
        "coding": "Volterra" if is_graded else "B01",
    }
    if is_graded or size["slices"] or size["order"]:
        order = size["order"] or (None if size["slices"] else 2)
        if is_graded and order:
            draft.choose("order", order, "the lowest that is not linear")
        own = final = by_kind.search_memory(*runs, memories, order, size["slices"], **options)
    else:
        own = final = by_kind.search_own_slices(*runs, memories, **options)
    delays = _mutual_slices(runs, own.chosen.model, options)
    has_pairs = 1 < len(stimulus.names) <= FEW_INPUTS or ["mutual"] in delays
    if own.chosen.kinds and has_pairs:
        final = by_kind.search_mutual_slices(*runs, own.chosen, delays, **options)
    model = final.chosen.model
    draft.choose("memory", model.memory, _why_memory(own, final.chosen, stimulus, band))
    if final.chosen.kinds:
        draft.choose("slices", list(final.chosen.kinds), _why_slices(own, final))
    is_users_own = "mutual" in own.chosen.model.groups
    is_testable = len(stimulus.names) > 1 and not is_graded
    if is_testable and config.statistics.interaction_test and not is_users_own:
        if model.memory != own.chosen.model.memory:
            delays = mutual_slices([stimulus], model.memory)
        _choose_tested(draft, list(chain(*delays)))


def _mutual_slices(runs: Any, own: Model, options: dict[str, Any]) -> list[list[str]]:
    """By delay. Of many inputs, a fit of their own slices tells which respond most."""
    if options["coding"] == "Volterra" or "mutual" in own.groups:
        return []
    if not FEW_INPUTS < len(own.names) <= MOST_INPUTS:
        return mutual_slices(runs[1], own.memory)
    data = StepData(*runs, memory=own.memory, picks=options["picks"])
    powers = np.nansum(Regression(data, own, "B01").fit().kernels ** 2, axis=(0, 2))
    sizes = [float(powers[own.groups == name].sum()) for name in own.names]
    return mutual_slices(runs[1], own.memory, sizes)


def _choose_tested(draft: Draft, tested: list[str]) -> None:
    if not tested:
        reason = "the pairs are too many, or the stimulus cannot tell them from the own slices"
    elif set(tested) <= set(MUTUAL_KINDS):
        reason = "the stimulus determines them, and no mutual response was looked at"
    else:
        reason = "the pairs that the stimulus determines, or of many those that respond most alone"
    draft.choose("tested_slices", tested or None, reason)


def _lower_edge(stimulus: Stimulus) -> float:
    return _CYCLES_IN_MEMORY / (auto_memories([stimulus])[-1] * stimulus.schedule.clock.step)


def _in_band(config: Config, inst: Recording, l_freq: float) -> tuple[Recording, str]:
    """A copy for the search alone, with no slow noise, hum or artifact to drown the response.

    Artifacts are clipped and not rejected, so that all sensors share one factorisation.
    """
    sfreq, band = inst.info["sfreq"], ""
    is_long = isinstance(inst, mne.io.BaseRaw) or len(inst.times) / sfreq > 3 / l_freq
    if is_long and l_freq < min(sfreq / 4, _HIGHEST / 4):
        h_freq = _HIGHEST if sfreq > 2.5 * _HIGHEST else None
        inst = clean(inst, l_freq=l_freq, h_freq=h_freq, picks=config.model.picks)
        band = f" between {l_freq:.2g} and {h_freq:g} Hz" if h_freq else f" above {l_freq:.2g} Hz"
        limit = (config.rejection.reject or {}).get("eeg")
        if limit and "eeg" in inst:
            inst.load_data().apply_function(lambda row: row.clip(-limit / 2, limit / 2), "eeg")
    return inst, band


def _why_memory(own: Search, chosen: Scored, stimulus: Stimulus, band: str) -> str:
    seconds = chosen.model.memory * stimulus.schedule.clock.step
    length = f"{1e3 * seconds:.0f} ms"
    if not own.is_informed:
        return f"{length} is usual; no model predicts held-out data, so they cannot choose"
    if chosen.model.memory < own.chosen.model.memory:
        return f"{length}; at a longer one, mutual slices would land on the inputs' own"
    longest = max(one.model.memory for one in own.tried if one.kinds == own.chosen.kinds)
    if chosen.model.memory == longest:
        return f"{length} is the longest that could be tried, so the response may last longer"
    return f"{length} predicts held-out data best{band}, of up to {longest} steps"


def _why_slices(own: Search, final: Search) -> str:
    if not own.is_informed:
        return "the usual ones, as far as the stimulus determines them"
    scores = []
    for kinds in OWN_KINDS:
        tried = [one for one in own.tried if one.kinds == kinds]
        if not tried:
            scores.append(f"{kinds[-1]} is not determined")
            break
        r = max(tried, key=lambda one: one.gain).r
        scores.append(f"{r:.3f} with {kinds[-1]}")
    mutual = [one for one in final.tried if one.kinds[: len(own.chosen.kinds)] != one.kinds]
    if final is not own and mutual:
        shown = final.chosen if final.chosen in mutual else max(mutual, key=lambda one: one.gain)
        scores.append(f"{shown.r:.3f} with mutual pairs")
    return f"held-out r is {', '.join(scores)}"


def choose_drift(draft: Draft, inst: Recording, stimulus: Stimulus) -> None:
    """A polynomial in each trial, since a high-pass would draw the responses out."""
    highpass = draft.given.get("l_freq") or inst.info["highpass"]
    if "drift" in draft.given:
        return
    if draft.given.get("l_freq") or highpass >= _ENOUGH_HIGHPASS:
        draft.choose("drift", None, f"a high-pass at {highpass:.2g} Hz removes it")
        return
    n_steps = float(np.median(stimulus.schedule.trial_lengths))
    seconds = n_steps * stimulus.schedule.clock.step
    degree = max(2, round(seconds / _SECONDS_PER_DEGREE))
    degree = min(degree, int(n_steps / _STEPS_PER_TERM) - 1)
    if degree > MOST_DEGREE and "l_freq" not in draft.given:
        edge = float(f"{_lower_edge(stimulus) / 10:.1g}")
        if edge * seconds > MOST_DEGREE / 2 and highpass < edge:
            draft.choose("l_freq", edge, f"a polynomial cannot follow drift for {seconds:.0f} s")
            return
    degree = min(degree, MOST_DEGREE)
    for lower in dict.fromkeys([degree, ceil(degree / 2), 0]) if degree >= 0 else ():
        if _is_determined(draft.config(), inst, stimulus, lower):
            reason = f"a polynomial of this degree follows the drift in a trial of {seconds:.3g} s"
            draft.choose("drift", lower, reason)
            return
    draft.choose("drift", None, "in trials like these it could not be told from the response")


def _is_determined(config: Config, inst: Recording, stimulus: Stimulus, drift: int) -> bool:
    options = config.model
    size: dict[str, Any] = model_size(options, stimulus)
    reading = {"picks": options.picks}
    try:
        Regression.of(
            as_runs(inst, stimulus), options.coding, size, reading, drift=drift, mains=options.mains
        )
    except InputError:
        return False
    return True
