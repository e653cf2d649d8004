"""The paper's cleaning chain (Appendix VI), through MNE."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import mne
import numpy as np

from ...core.errors import InputError, listing, logger
from ..formats.edf import check_continuous
from ..mixing import stand_in
from . import channels, faults, filters, spatial
from .samples import Samples

_RECORD = "vepkernels cleaning"  # in info["temp"], which MNE copies but never saves


@mne.verbose
def clean(
    inst: Any,
    *,
    montage: "str | PathLike[str] | mne.channels.DigMontage | None" = None,
    bads: str | Sequence[str] = (),
    drop_held: bool = False,
    l_freq: float | None = None,
    h_freq: float | None = None,
    notch: float | Sequence[float] | None = None,
    noisy: tuple[float, float] | None = None,
    ica: "str | PathLike[str] | mne.preprocessing.ICA | None" = None,
    interpolate: bool = False,
    reference: str | Sequence[str] | None = None,
    picks: Any = None,
    triggers: str | Sequence[str | int] = (),
    verbose: bool | str | int | None = None,
) -> Any:
    """Return a cleaned copy of a recording, as the commands make it from ``[cleaning]``.

    The steps run in the order of the arguments, and each is off by default. The chain is that
    of the paper's Appendix VI [1]_, with a notch filter and an ICA added.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The recording, which is not changed and need not be loaded. An Evoked is taken as one
        cycle of a periodic response.
    montage : str | path-like | mne.channels.DigMontage | None
        The sensors' positions: the name of one of MNE's montages, a file, or a montage.
    bads : list of str
        Sensors to mark as bad.
    drop_held : bool
        Leave out each stretch in which a sensor keeps one value for 0.2 s or more, as it does at
        the amplifier's limit or through a dropout. Its samples become NaN.
    l_freq, h_freq : float | None
        The edges in Hz of a zero-phase FIR filter. No filter runs across a join or a pause.
    notch : float | list of float | None
        Frequencies in Hz to remove, such as ``[50, 100]``.
    noisy : (float, float) | None
        Volts and a share: a sensor is bad if more than that share of its samples lie further
        than that from its median.
    ica : path-like | mne.preprocessing.ICA | None
        An ICA fitted with MNE. The components in its ``exclude`` are removed.
    interpolate : bool
        Replace bad sensors from their neighbours. Needs positions.
    reference : "average" | str | list of str | None
        The new EEG reference.
    picks : str | list | None
        The channels that will be analysed. They are filtered even if named like a photodiode.
    triggers : list of str
        Channels that carry triggers. They are neither filtered nor counted as EEG.
    verbose : bool | str | int | None
        MNE's logging level. At ``"info"``, each step says what it did.

    Returns
    -------
    mne.io.Raw | mne.Epochs | mne.Evoked
        The copy. If ``inst`` is a Raw of more than 100 MB that is not loaded, neither is the
        copy: its samples lie in a temporary file, which lasts as long as it does.

    References
    ----------
    .. [1] Miller, Vildavski & Norcia (2008). Improved Volterra Kernel Methods with Applications
       to the Visual System. arXiv:0812.1062.

    Examples
    --------
    >>> import mne
    >>> import numpy as np
    >>> import vepkernels as vk
    >>> data = np.random.default_rng(0).normal(0, 1e-5, (4, 5000))
    >>> raw = mne.io.RawArray(data, mne.create_info(["O1", "Oz", "O2", "ECG"], 250.0, "eeg"))
    >>> cleaned = vk.clean(raw, l_freq=1, notch=50, reference="average")
    >>> cleaned.info["highpass"], cleaned.get_channel_types()
    (1.0, ['eeg', 'eeg', 'eeg', 'ecg'])
    """
    if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        raise InputError(f"clean takes an MNE Raw or Epochs, not {type(inst).__name__}.")
    band = filters.Band.checked(inst.info["sfreq"], l_freq, h_freq, notch)
    unmixing = None if ica is None else spatial.read_ica(ica)
    for name, switch in {"drop_held": drop_held, "interpolate": interpolate}.items():
        if not isinstance(switch, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {switch!r}.")
    references, trigger_names = channels.as_list(reference), channels.as_list(triggers)
    changes = any([band, noisy is not None, unmixing is not None, interpolate, references])

    # Every step acts on this stand-in too, which so gathers the Info and the mixing of sensors.
    probe = stand_in(inst.info)
    done = channels.set_aside(probe, trigger_names, by_name=changes or montage is not None)
    if montage is not None:
        channels.set_montage(probe, montage)
    channels.mark_bad(probe, channels.existing(probe, bads, "bads"))
    if not (changes or drop_held):
        return _described(inst.copy(), probe.info, done)

    rule = None if noisy is None else channels.checked_rule(noisy)
    filtered = channels.to_filter(probe, picks, trigger_names) if band else []
    if isinstance(inst, mne.io.BaseRaw):
        check_continuous(inst)
    samples = Samples(inst)
    done += channels.mark_empty(probe, samples)
    if drop_held:
        done += faults.drop_held(probe, samples)
    if changes:
        faults.warn_of_faults(probe, samples, rule, references)
    if band:
        done += filters.apply(band, probe, samples, filtered)
    if rule:
        done += channels.mark_noisy(probe, samples, *rule)
    done += spatial.apply(probe, samples, unmixing, interpolate, references)
    return _described(samples.recording(probe.info), probe.info, done)


def cleaning_done(info: mne.Info) -> list[str]:
    """What `clean` did to the recording with this Info, a sentence for each step."""
    notes = info.get("temp")
    return list(notes.get(_RECORD, ())) if isinstance(notes, dict) else []


def _described(inst: Any, info: mne.Info, done: list[str]) -> Any:
    if done and info["bads"]:
        done = [*done, f"Left out as bad: {listing(info['bads'], most=30)}."]
    for sentence in done:
        logger.info(sentence)
    if done and isinstance(notes := info.get("temp", {}), dict):
        info["temp"] = notes | {_RECORD: cleaning_done(info) + done}
    inst.info = info
    return inst
