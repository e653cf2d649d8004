"""An Evoked whose bad sensors hold NaN, and whose methods work all the same."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import mne
import numpy as np

from ...recording.sensors import good_sensors, picked_info

# FIF keeps a channel's first 15 characters in ASCII, and only a longer name again as text.
# This reference to no character fills those 15.
_FILLER = "&#0000000000001;"


class FractionalNave(float):
    """A count of sweeps that never rounds to 0: `mne.write_evokeds` rounds what it stores."""

    def __round__(self, ndigits: Any = None) -> Any:
        return max(1, super().__round__()) if ndigits is None else super().__round__(ndigits)


class _DespiteNan:
    """MNE's method of this name, run with zeros in place of the NaN that it would refuse or spread.

    It is looked up when used, since MNE imports Matplotlib for the docstrings of its plots.
    """

    def __init__(self, *, on_plain_copy: bool = False) -> None:
        self._on_plain_copy = on_plain_copy  # for the methods that know no subclass

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Callable[..., Any]:
        method = getattr(mne.Evoked, self._name)

        @wraps(method)
        def run(evoked: mne.Evoked, *args: Any, **options: Any) -> Any:
            if self._on_plain_copy:
                evoked = _recast(evoked, mne.EvokedArray)
            names = _fill_blanks(evoked)
            try:
                return method(evoked, *args, **options)
            finally:
                if not self._on_plain_copy:
                    evoked.data[np.isin(evoked.ch_names, names)] = np.nan

        return run.__get__(instance, owner)


class Response(mne.EvokedArray):
    """An `mne.Evoked` that holds NaN at its bad sensors."""

    apply_proj = _DespiteNan()
    compute_psd = _DespiteNan(on_plain_copy=True)
    compute_tfr = _DespiteNan(on_plain_copy=True)
    get_peak = _DespiteNan()
    plot = _DespiteNan()
    plot_image = _DespiteNan()
    plot_joint = _DespiteNan()
    plot_topomap = _DespiteNan()
    reconstruct_proj = _DespiteNan()
    savgol_filter = _DespiteNan()

    @wraps(mne.Evoked.add_channels)
    def add_channels(self, add_list: Any, *args: Any, **options: Any) -> mne.Evoked:
        # MNE joins only Evokeds of one class.
        alike = [_recast(x, type(self)) if isinstance(x, mne.Evoked) else x for x in add_list]
        return super().add_channels(alike, *args, **options)

    @wraps(mne.Evoked.apply_function)
    def apply_function(self, fun: Any, picks: Any = None, *args: Any, **options: Any) -> mne.Evoked:
        # Zeros would count in a mean over the sensors, so here the blank ones are left out.
        if blank := set(np.array(self.ch_names)[_is_blank(self)]):
            picks = [name for name in picked_info(self.info, picks).ch_names if name not in blank]
            if not picks:
                return self
        return super().apply_function(fun, picks, *args, **options)

    @wraps(mne.Evoked.save)
    def save(self, *args: Any, **options: Any) -> None:
        mne.Evoked.save(storable(self), *args, **options)


def as_evoked(
    data: np.ndarray, info: mne.Info, comment: str, nave: float = 1, tmin: float = 0.0
) -> mne.Evoked:
    return Response(data, info, tmin, comment=comment, nave=nave, verbose="error")


def storable(evoked: mne.Evoked) -> mne.Evoked:
    """A copy for MNE to write, which reads back with the same names and good sensors."""
    copy = evoked.copy()
    copy.nave = max(1, round(copy.nave))  # the file holds a whole number
    if not all(projector["active"] for projector in copy.info["projs"]):
        _fill_blanks(copy)  # reading applies them, which would spread the NaN
    if copy.comment and not copy.comment.isascii():
        copy.comment = _escaped(copy.comment)
    if odd := {name: _FILLER + _escaped(name) for name in copy.ch_names if not name.isascii()}:
        copy.rename_channels(odd, verbose="error")
    return copy


def _is_blank(evoked: mne.Evoked) -> np.ndarray:
    return ~good_sensors(evoked.info) & np.isnan(evoked.data).all(axis=1)


def _fill_blanks(evoked: mne.Evoked) -> np.ndarray:
    """Put zeros at the bad sensors that hold NaN, and return their names."""
    blank = _is_blank(evoked)
    evoked.data[blank] = 0.0
    return np.array(evoked.ch_names)[blank]


def _recast(evoked: mne.Evoked, kind: type) -> mne.Evoked:
    copy = evoked.copy()
    copy.__class__ = kind
    return copy


def _escaped(text: str) -> str:
    """FIF's text is Latin-1, but MNE reads HTML's character references of six digits."""
    return "".join(c if c.isascii() and c != "&" else f"&#{ord(c):06};" for c in text)
