"""What a channel holds, as its name shows. Readers of every format, and `clean`, ask here."""

import re
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from ..core.errors import listing, logger

MOST_CODES = 256  # a channel with more values is a sensor


class Kind(NamedTuple):
    type: str  # MNE's
    is_electrode: bool
    pattern: str = ""  # found in the name, in any letter case


_WORD = r"(^|[\W_])"
# The places of the 10-5 system, which include those of the 10-20 system.
_ROW = "n?fp|afp?|aff|f|ff[ct]|f[ct]|fcc|ftt|[ct]|ccp|ttp|[ct]pp?|p|ppo|poo?|oi?|i|a|m|cb"
_SITE = rf"(({_ROW})(z|\d\d?h?)|nz)"

EEG = Kind(
    "eeg",
    True,
    rf"^((raw|eeg)[\W_]*)?{_SITE}( ?- ?({_SITE}|ref|avg))?$"
    r"|^(exg|eeg|e|ch|chan|channel)([ _]*channel)?[ _]*\d*$",
)
# What an amplifier says of itself.
STATUS = Kind(
    "misc",
    False,
    rf"counter|battery|validation|impedance|packet|timestamp|interpolat|quality|{_WORD}[ce]q([\W_]|$)"
    r"|^time_stamp|^(sample|package)[ _]?(index|num)|^marker[ _]?(index|type)|^hsi_|^headbandon",
)
TRIGGER = Kind("stim", False, r"trig|trg|marker|status|^sti(m|\b|[ _]?\d{3})|digital")
PHOTODIODE = Kind("misc", False, r"photo|diode")
ERG = Kind("misc", True, r"(\b|_)[lr]?erg([\W\d_]|[lr]?$)")
OTHER_ELECTRODE = Kind("misc", True)
OTHER_SENSOR = Kind(
    "misc",
    False,
    rf"aux|gyro|accel|analog|{_WORD}acc|^[xyz]_dir$|^(pol )?dc ?\d+$"
    r"|^(gsr|eda|resp|plet|ppg|temp(?!oral)|s[ap]o2|pulse|audio|ergo)"
    r"|^(delta|theta|alpha|beta|gamma)_|^pow\.",  # the band powers that headsets add
)
# The first that fits is taken.
_NOT_EEG = (
    STATUS,
    TRIGGER,
    PHOTODIODE,
    Kind("eog", True, r"eog|^(loc|roc)\b"),
    Kind("ecg", True, r"e[ck]g"),
    Kind("emg", True, r"emg"),
    ERG,
    OTHER_SENSOR,
)
_SPARE_LEAD = re.compile(r"(exg|ex|bip|x) ?\d+", re.IGNORECASE)


def kind_named(name: str) -> Kind | None:
    """The kind that a name shows, if any."""
    kinds = (EEG, *_NOT_EEG)
    return next((kind for kind in kinds if re.search(kind.pattern, name, re.IGNORECASE)), None)


def kind_called_eeg(name: str) -> Kind:
    """The kind of a channel that its file calls EEG. An ERG stays among the data, as it asks."""
    kind = kind_named(name)
    return EEG if kind is None or kind is ERG else kind


def has_sharp_edges(name: str) -> bool:
    """Whether a channel is named like one that times the stimulus, which a filter would blur."""
    return kind_named(name) in (TRIGGER, PHOTODIODE)


def is_spare_lead(name: str) -> bool:
    """Whether a channel is an amplifier's extra input, which may lie anywhere or nowhere."""
    return bool(_SPARE_LEAD.fullmatch(name))


def holds_codes(values: np.ndarray) -> bool:
    """Whether a channel has only a few values, all of them whole."""
    levels = pd.unique(values)
    return len(levels) <= MOST_CODES and bool((levels % 1 == 0).all())


def set_instruments_aside(inst: mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked) -> None:
    """Retype the counters, contact qualities, triggers and photodiodes that pass for EEG."""
    eeg = [inst.ch_names[at] for at in mne.pick_types(inst.info, eeg=True, exclude=())]
    names = [name for name in eeg if kind_named(name) is STATUS or has_sharp_edges(name)]
    if 0 < len(names) < len(eeg):
        inst.set_channel_types(dict.fromkeys(names, "misc"), on_unit_change="ignore")
        logger.info(f"Not counted as EEG: {listing(names, most=30)}.")
