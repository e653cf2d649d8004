"""Where the sensors lie, which are of no use, and what is an artifact."""

import mne
import numpy as np

from ...core.model import build_model
from ...recording.artifacts import LEAST_WINDOW
from ...recording.cleaning.channels import placed, sensors
from ...recording.inspection import Inspection
from ...recording.runs import Recording
from ...recording.sensors import good_sensors, picked_info
from ...recording.sources import locate_steps
from ...stimulus.stimulus import Stimulus
from ..participant.modelling import model_size
from .draft import Draft

# Numbered names tell a net only if it is nearly whole: E1 to E32 could be any cap.
_NETS = "GSN-HydroCel-128", "GSN-HydroCel-256", "biosemi128", "biosemi160", "biosemi256"
_TEN_FIVE = "colin27_1005"
_NEARLY_ALL, _MOST = 0.9, 0.6

_FEW_WINDOWS, _MOST_WINDOWS = 100, 3000
_INPUTS_APART = 4
_TIMES_TYPICAL = 2.5
_LEAST_LIMIT, _NOT_VOLTS = 100e-6, 0.05
_MOST_LOST = 0.1  # of the steps, at the median sensor
_HARMLESS_SHARE = 0.1  # of the power; it would widen the errors by 5%
_QUICK_WORK = 2e10  # sensors × steps × kernels²


def choose_montage(draft: Draft, inst: Recording) -> None:
    eeg = {name.casefold() for name in sensors(inst, eeg_only=True)}
    if not eeg or {name.casefold() for name in placed(inst)} & eeg:
        return
    for name in (*_NETS, _TEN_FIVE):
        known = {one.casefold() for one in mne.channels.make_standard_montage(name).ch_names}
        needed = _MOST * len(eeg) if name == _TEN_FIVE else _NEARLY_ALL * max(len(eeg), len(known))
        if len(eeg & known) >= needed:
            reason = f"it knows {len(eeg & known)} of the {len(eeg)} sensors by name"
            draft.choose("montage", name, reason)
            return
    draft.choose("montage", None, "the sensors' names are not standard, so there will be no maps")


def choose_bads(draft: Draft, inst: Recording, found: Inspection) -> None:
    fitted = picked_info(inst.info, draft.given.get("picks"))
    good = set(np.array(fitted.ch_names)[good_sensors(fitted)])
    if good <= set(found.faults):
        draft.choose("bads", None, "every sensor has a fault, and some must be fitted")
    elif found.faults:
        draft.choose("bads", list(found.faults), found.without(found.held).describe())
    else:
        draft.choose("bads", None, "no sensor is flat, clipped or noisy")
    if found.held:
        draft.choose("drop_held", True, found.without(found.faults).describe())


def choose_mains(draft: Draft, inst: Recording, stimulus: Stimulus, found: Inspection) -> None:
    step = stimulus.schedule.clock.step
    top = draft.given.get("h_freq") or np.inf
    lines = [line for line in found.hum if line < top]
    if draft.given.get("notch") or len(lines) < len(found.hum):
        draft.choose("mains", None, "your filter removes the hum")
    elif lines:
        # A line at the rate of the steps may be the display's own.
        line = max(lines, key=lambda one: (abs(one * step - 1) > 0.01, found.hum[one]))
        size = f" of {1e6 * found.hum[line]:,.1f} µV" if "eeg" in inst else ""
        draft.choose("mains", line, f"a hum{size} stands out at {line:g} Hz")
    else:
        draft.choose("mains", None, "no hum stands out at 50 or 60 Hz")


def choose_reject(draft: Draft, inst: Recording, stimulus: Stimulus) -> float:
    """A limit far above what the loudest sensor typically shows, even just after a flash.

    Return the share of the median sensor's power that lies beyond it.
    """
    fitted = picked_info(inst.info, draft.given.get("picks"))
    names = [fitted.ch_names[at] for at in mne.pick_types(fitted, eeg=True)]
    if "reject" in draft.given or "reject_share" in draft.given or not names:
        return 0.0
    everywhere = _swings(inst, stimulus, names, np.ones(len(stimulus), bool), _MOST_WINDOWS)
    after_flashes = [
        _swings(inst, stimulus, names, states != 0, _FEW_WINDOWS)
        for states in stimulus.states.T[:_INPUTS_APART]
    ]
    medians = [np.ma.median(one, axis=0).filled(0).max() for one in (everywhere, *after_flashes)]
    typical = float(max(medians))
    if not 0 < typical < _NOT_VOLTS:
        return 0.0
    common = np.median(np.quantile(everywhere.filled(0), 1 - _MOST_LOST, axis=0))
    limit = float(f"{max(_TIMES_TYPICAL * typical, common, _LEAST_LIMIT):.1e}")
    share = (everywhere > limit).mean()
    reason = (
        f"the loudest sensor typically swings by {1e6 * typical:,.0f} µV; about {share:.0%} of "
        f"the steps exceed {1e6 * limit:,.0f} µV"
    )
    draft.choose("reject", {"eeg": limit}, reason)
    powers = everywhere.filled(0) ** 2
    beyond = (powers * (powers > limit**2)).sum(axis=0)
    return float(np.median(beyond / powers.sum(axis=0).clip(np.finfo(float).tiny)))


def spare_reject(draft: Draft, inst: Recording, stimulus: Stimulus, share: float) -> None:
    """Each sensor that loses a step needs its own factorisation, which must be worth its time."""
    config = draft.config()
    size = model_size(config.model, stimulus)
    model = build_model(stimulus.names, **size, powers=config.model.coding == "Volterra")
    tested = build_model(stimulus.names, model.memory, None, config.statistics.tested_slices or [])
    n_sensors = picked_info(inst.info, config.model.picks)["nchan"]
    work = n_sensors * len(stimulus) * (model.n_kernels + tested.n_kernels) ** 2
    if "reject" in draft.choices and work > _QUICK_WORK and share < _HARMLESS_SHARE:
        reason = f"artifacts are {share:.0%} of a typical sensor's power, and slow to reject here"
        draft.choose("reject", None, reason)


def _swings(
    inst: Recording, stimulus: Stimulus, names: list[str], among: np.ndarray, most: int
) -> np.ma.MaskedArray:
    """(windows, sensors): peak to peak after some of the steps, as `reject` measures it."""
    source = locate_steps(inst, stimulus)
    rows = np.array([inst.ch_names.index(name) for name in names])
    length = round(max(LEAST_WINDOW, stimulus.schedule.clock.step) * inst.info["sfreq"])
    is_inside = (source.positions >= source.bounds[0]) & (source.positions < source.bounds[1] - 1)
    steps = np.flatnonzero(among & is_inside)
    swings = [np.full(len(rows), np.nan)]
    apart = max(1, int(LEAST_WINDOW / stimulus.schedule.clock.step), len(steps) // most)
    for step in steps[::apart]:
        start = int(source.positions[step])
        stop = min(start + max(length, 2), source.bounds[1, step])
        swings.append(np.ptp(source.read(rows, start, stop), axis=1))
    return np.ma.masked_invalid(swings)
