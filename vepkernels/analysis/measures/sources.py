"""Kernels and reconstructions, with their errors, through a user's inverse operator."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from ...core.checks import check_positive, check_size
from ...core.errors import InputError, check_choice, listing
from ...core.stats.deviations import Spread
from ...recording.sensors import good_sensors
from ..kernels.kernels import Kernels, as_list
from ..kernels.reconstruction import Reconstruction
from ..kernels.summary import html_table
from ..kernels.waveforms import Waveforms

_IN_AMPERE_METRES = ("MNE", "eLORETA")
_METHODS = (*_IN_AMPERE_METRES, "dSPM", "sLORETA")
_VALUES_AT_ONCE = 2**23


class Sources:
    """The result of `to_sources`.

    Its methods take a signature if it was made from kernels, and a group if it was made from a
    reconstruction.

    Attributes
    ----------
    method : str
    """

    def __init__(
        self, result: Kernels | Reconstruction, operator: Any, src: Any, rows: Any, method: str
    ) -> None:
        self.method, self._result, self._src, self._rows = method, result, src, rows
        self._operator = operator  # a source estimate whose times are the sensors

    def get_estimate(self, of: Any) -> Any:
        """A slice or a group as MNE's source estimate: a vector one, if orientations are free."""
        waves = self._waveforms(of)
        return self._as_estimate(self._weights(waves) @ waves.values.reshape(len(self._rows), -1))

    def get_standard_error(self, of: Any) -> Any:
        """The standard error of `get_estimate`, from kernels with errors."""
        return self._as_estimate(self._spread(self._waveforms(of)).standard_error)

    def confidence_band(self, of: Any, level: float = 0.95) -> tuple[Any, Any]:
        """The pointwise band around `get_estimate`, as (lower, upper).

        It shows the noise, and not how far the inverse blurs or misplaces a source. For
        regularized kernels it is the band of least squares, as are the standard errors.
        """
        waves = self._waveforms(of)
        margin = self._spread(waves).margin(level)
        centre = np.tensordot(self._weights(waves), waves.centre, 1)
        return self._as_estimate(centre - margin), self._as_estimate(centre + margin)

    def in_labels(self, labels: Any, *, mode: str | None = None) -> Kernels | Reconstruction:
        """The kernels or the reconstruction again, with labels in place of the sensors.

        Bands, plots, `contrast`, `harmonics` and `measure_peaks` then work by label. Where
        orientations are free, a label has three channels, such as "V1 x", "V1 y" and "V1 z".
        dSPM and sLORETA are scaled here as for ``nave=1``, so that the groups still add up.

        Parameters
        ----------
        labels : list of mne.Label | dict
            Or, in any source space, lists of rows of the source estimates, by name.
        mode : "mean_flip" | "mean" | None
            As in ``mne.extract_label_time_course``, whose other modes are not linear and cannot
            carry errors. By default "mean_flip" where MNE has it, for labels on a surface.
        """
        weights, names = self._label_weights(labels, mode)
        if weights.ndim == 3:
            names = [f"{name} {direction}" for name in names for direction in "xyz"]
        if len(set(names)) < len(names):
            raise InputError(f"Give every label a name of its own, not: {listing(names)}.")
        result, weights = self._result, weights.reshape(len(names), -1)
        kind = "dipole" if self.method in _IN_AMPERE_METRES else "misc"
        info = mne.create_info(names, result.estimate.info["sfreq"], kind, verbose="error")
        estimate = result.estimate.mixed(self._rows, weights, info)
        estimate = replace(estimate, strength=estimate.values[:, 1:].var(axis=(1, 2)))
        if isinstance(result, Kernels):
            return replace(result, estimate=estimate)
        return Reconstruction(estimate, result.stimulus)

    def __repr__(self) -> str:
        return f"<Sources | {self.method}, {len(self._operator.data):,} sources>"

    def _repr_html_(self) -> str:
        facts = {
            "Sources": f"{len(self._operator.data):,}, by {self.method}",
            "Orientations": "free" if self._operator.data.ndim == 3 else "one for each",
        }
        estimate = self._result.estimate
        return html_table(facts | estimate.facts | estimate.picked(self._rows).data_facts)

    def _waveforms(self, of: Any) -> Waveforms:
        result, estimate = self._result, self._result.estimate.picked(self._rows)
        if isinstance(result, Kernels):
            waves = estimate.slice(estimate.model.find(of))
        else:
            check_choice("group", of, result)
            waves = Reconstruction(estimate, result.stimulus).waveforms(of)
        check_size(
            4 * self._operator.data[..., 0].size * waves.values[0].size,
            f"{len(self._operator.data):,} sources over {waves.values[0].size:,} samples",
            "Reconstruct fewer steps, or use in_labels.",
        )
        return waves

    def _weights(self, waves: Waveforms) -> np.ndarray:
        """(sources and their directions, sensors)"""
        weights = self._operator.data.reshape(-1, len(self._rows))
        # The other methods divide by the noise that an average of nave sweeps has.
        return weights if self.method in _IN_AMPERE_METRES else weights * np.sqrt(waves.nave)

    def _spread(self, waves: Waveforms) -> Spread:
        errors, weights = waves.deviations, self._weights(waves)
        size = max(1, _VALUES_AT_ONCE // errors.values[0].size)
        batches = np.split(weights, range(size, len(weights), size))
        parts = [errors.mixed(batch).spread(lambda steps: steps) for batch in batches]
        return Spread(*map(np.concatenate, zip(*parts, strict=True)))

    def _as_estimate(self, values: np.ndarray) -> Any:
        like = self._operator
        data = values.reshape(*like.data.shape[:-1], -1)
        vertices = [one.copy() for one in like.vertices]
        return type(like)(data, vertices, 0.0, like.tstep, like.subject)

    def _label_weights(self, labels: Any, mode: str | None) -> tuple[np.ndarray, list[str]]:
        data = self._operator.data
        if isinstance(labels, Mapping) and labels:
            check_choice("mode for rows", mode, (None, "mean"))
            for name, rows in labels.items():
                rows = np.asarray(rows)
                if not (rows.ndim == 1 and rows.dtype.kind in "iu" and rows.size) or not (
                    0 <= rows.min() <= rows.max() < len(data)
                ):
                    raise InputError(
                        f"Label {name} must list some rows of the source estimates, from 0 to "
                        f"{len(data) - 1}."
                    )
            means = [data[np.asarray(rows)].mean(axis=0) for rows in labels.values()]
            return np.array(means), list(map(str, labels))
        kinds = (mne.Label, mne.BiHemiLabel)
        labels = [labels] if isinstance(labels, kinds) else as_list("labels", labels)
        if not labels or not all(isinstance(label, kinds) for label in labels):
            raise InputError("Give a list of MNE's labels, or a dict of lists of sources' rows.")
        check_choice("mode", mode, (None, "mean_flip", "mean"))
        try:
            weights = mne.extract_label_time_course(
                self._operator, labels, self._src, mode=mode or "auto", verbose="error"
            )
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"These labels do not fit the inverse's sources: {error}") from None
        names = [label.name or f"label {number}" for number, label in enumerate(labels, 1)]
        if len(weights) > len(labels):  # MNE adds each volume of a mixed source space
            weights = weights[: len(labels)]
        return weights, names


def to_sources(
    result: Kernels | Reconstruction,
    inverse: Any,
    *,
    lambda2: float = 1 / 9,
    method: str = "dSPM",
    pick_ori: str | None = None,
) -> Sources:
    """Take kernels or a reconstruction, with their errors, through an inverse operator.

    Parameters
    ----------
    result : Kernels | Reconstruction
    inverse : mne.minimum_norm.InverseOperator
        Made for these sensors, with the same ones marked bad.
    lambda2, method
        As in ``mne.minimum_norm.apply_inverse``.
    pick_ori : None | "normal" | "vector"
        As there, but free orientations give vectors by default. Their length is not linear in
        the data, so it has no band, and the groups would not add up.

    Returns
    -------
    Sources

    Notes
    -----
    The inverse is MNE's. Carrying each block's share of the error through it is this project's
    own method.

    Examples
    --------
    >>> import mne
    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(["flash"], memory=2, step=0.1, repeats=8)
    >>> raw = vk.LNSystem([[0.5, 0.3, 0.2]], k=0.5, sfreq=100).record(stimulus)
    >>> kernels = vk.fit_kernels(raw, stimulus, memory=2, errors=True)
    >>> inverse = mne.minimum_norm.read_inverse_operator("own-inv.fif")  # doctest: +SKIP
    >>> vk.to_sources(kernels, inverse).get_estimate("K1").plot()  # doctest: +SKIP
    """
    if not isinstance(result, Kernels | Reconstruction):
        raise InputError(
            f"to_sources needs Kernels or a Reconstruction, not a {type(result).__name__}. For "
            "an Evoked, use mne.minimum_norm.apply_inverse."
        )
    if not isinstance(inverse, mne.minimum_norm.InverseOperator):
        raise InputError("inverse must come from mne.minimum_norm.make_inverse_operator.")
    check_positive("lambda2", lambda2)
    check_choice("method", method, _METHODS)
    check_choice("pick_ori", pick_ori, (None, "normal", "vector"))
    info, used = result.estimate.info, inverse["noise_cov"].ch_names
    good = set(np.array(info.ch_names)[good_sensors(info)])
    if lacking := [name for name in used if name not in good]:
        raise InputError(
            f"The inverse uses {listing(lacking)}, which are bad or absent here. Make it again "
            "with those sensors marked bad."
        )
    rows = np.array([info.ch_names.index(name) for name in used])
    each = mne.EvokedArray(np.eye(len(rows)), mne.pick_info(info, rows), verbose="error")
    eeg = np.array(each.get_channel_types()) == "eeg"
    if eeg.any():  # MNE asks for this, though it applies the inverse's own projectors
        each.set_eeg_reference(projection=True, ch_type="eeg", verbose="error")
    if pick_ori is None and inverse["source_ori"] != FIFF.FIFFV_MNE_FIXED_ORI:
        pick_ori = "vector"
    try:
        operator = mne.minimum_norm.apply_inverse(
            each, inverse, lambda2, method, pick_ori, verbose="error"
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(f"MNE cannot apply this inverse: {error}") from None
    of_eeg = operator.data[..., eeg]
    if np.abs(of_eeg.sum(axis=-1)).max() > 1e-3 * np.abs(of_eeg).max(initial=0):
        raise InputError(
            "This inverse depends on the reference of the EEG, which would misplace the sources. "
            "Make it from an Info that has had set_eeg_reference(projection=True)."
        )
    if isinstance(result, Kernels):
        result = result.copy()  # its sensors can be changed in place
    return Sources(result, operator, inverse["src"], rows, method)
