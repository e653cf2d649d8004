"""Tests on complex amplitudes, one for each trial or person."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ...core.errors import InputError, check_choice
from ..kernels.summary import html_table

METHODS = ("auto", "t2circ", "hotelling")
_CIRCULARITY_LEVEL = 0.05
_FLAT = 1e-10  # a direction with less than this share of the largest variance has none


@dataclass(frozen=True)
class PhasorTest:
    """The result of `phasor_test`.

    Attributes
    ----------
    f_value, p_value : float
    freedom : (int, int)
        The degrees of freedom of ``f_value``.
    method : "t2circ" | "hotelling"
        The one that was used.
    condition_index : float
        The long axis of the values' scatter over its short axis: near 1 if it is circular.
        Of two independent samples, that of the one which is less likely to be circular.
    mean : complex
        The mean, or the first mean less the second.
    """

    f_value: float
    p_value: float
    freedom: tuple[int, int]
    method: str
    condition_index: float
    mean: complex

    def to_data_frame(self) -> pd.DataFrame:
        """The attributes, as one row."""
        return pd.DataFrame([asdict(self)])

    def _repr_html_(self) -> str:
        return html_table(
            {
                "Phasor test": self.method,
                f"F{self.freedom}": f"{self.f_value:.4g}",
                "p": f"{self.p_value:.3g}",
                "Condition index": f"{self.condition_index:.3g}",
            }
        )


def phasor_test(
    first: Any, second: Any = None, *, paired: bool = True, method: str = "auto"
) -> PhasorTest:
    """Test whether a mean complex amplitude differs from zero, or from another.

    Parameters
    ----------
    first, second : array of complex, shape (trials or people,)
        The response at one sensor and frequency. Without ``second``, the test is against zero.
    paired : bool
        Whether both hold the same people in the same order. Their differences are then tested.
    method : "auto" | "t2circ" | "hotelling"
        T²circ [1]_ assumes that the values scatter alike in every direction. Hotelling's T² does
        not, and has less power in small samples. "auto" takes it where the condition index
        rejects a circular scatter at the 5% level [2]_. That check misses many ellipses in a
        small sample, so "auto" then gives too many false alarms. "hotelling" does not.

    Returns
    -------
    PhasorTest

    References
    ----------
    .. [1] Victor & Mast (1991). A new statistic for steady-state evoked potentials.
       Electroencephalography and Clinical Neurophysiology, 78, 378-388.
    .. [2] Baker (2021). Statistical analysis of periodic data in neuroscience. arXiv:2101.04408.

    Examples
    --------
    >>> import numpy as np
    >>> import vepkernels as vk
    >>> values = 2 + np.array([1, 1j, -1, -1j])
    >>> test = vk.phasor_test(values)
    >>> test.method, round(test.f_value, 2), test.freedom
    ('t2circ', 12.0, (2, 6))
    """
    check_choice("method", method, METHODS)
    check_choice("paired", paired, [False, True])
    samples = [_checked(first, "first"), *([] if second is None else [_checked(second, "second")])]
    if paired and len(samples) == 2:
        if len(samples[0]) != len(samples[1]):
            raise InputError(
                f"Paired samples must be equally long, not {len(samples[0])} and "
                f"{len(samples[1])}. For two groups of people give paired=False."
            )
        samples = [samples[0] - samples[1]]
    mean = samples[0].mean() - sum(other.mean() for other in samples[1:])
    scatters = [scatter(values - values.mean()) for values in samples]
    free = sum(len(values) - 1 for values in samples)
    covariance = sum(scatters) / free * sum(1 / len(values) for values in samples)
    if np.trace(covariance) <= _FLAT**2 * max(np.abs(values).max() for values in samples) ** 2:
        raise InputError("The values do not vary, so they cannot be tested. Check what was given.")
    circular, index = min(map(_circularity, scatters, map(len, samples)))
    if method == "auto":
        method = "hotelling" if circular <= _CIRCULARITY_LEVEL else "t2circ"
    if method == "t2circ":
        f_value, freedom = abs(mean) ** 2 / np.trace(covariance), (2, 2 * free)
    elif free < 2:
        raise InputError("Hotelling's test needs three values or more, or two in each group.")
    else:
        f_value, *degrees = hotelling(*map(np.asarray, (mean, covariance, free)))
        freedom = (int(degrees[0]), int(degrees[1]))
    p_value = scipy.special.fdtrc(*freedom, f_value)
    return PhasorTest(float(f_value), float(p_value), freedom, method, index, complex(mean))


def welch_p_value(first: np.ndarray, second: np.ndarray) -> float:
    """Hotelling's test of two groups that may scatter unequally. NaN if they are too small.

    With V_i the covariance of a group's mean and A_i = V_i (V_1 + V_2)^-1, the degrees of freedom
    are 6 / sum_i (trace(A_i A_i) + trace(A_i)^2) / (n_i - 1), as Welch's are in one dimension.
    """
    sizes = np.array([len(first), len(second)])
    if sizes.min() < 3:
        return np.nan
    each = np.array([scatter(values - values.mean()) for values in (first, second)])
    each /= (sizes * (sizes - 1))[:, None, None]
    if not each.any():
        return np.nan
    shares = each @ np.linalg.pinv(each.sum(axis=0), rtol=_FLAT)
    spreads = np.linalg.trace(shares @ shares) + np.linalg.trace(shares) ** 2
    rank = np.trace(shares.sum(axis=0))
    free = rank * (rank + 1) / np.sum(spreads / (sizes - 1))
    f_value, *freedom = hotelling(np.asarray(first.mean() - second.mean()), each.sum(axis=0), free)
    return float(scipy.special.fdtrc(*freedom, f_value))


def scatter(values: np.ndarray) -> np.ndarray:
    """(..., 2, 2): the sums of products of real and imaginary parts, along the last axis."""
    parts = np.stack([values.real, values.imag], axis=-2)
    return parts @ parts.mT


def hotelling(
    mean: np.ndarray, covariance: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """F and its degrees of freedom, for complex means with their own covariances (..., 2, 2).

    Values on a line through zero, as at the highest frequency, give Student's test.
    """
    variances, directions = np.linalg.eigh(np.nan_to_num(covariance))
    along = np.einsum("i...,...ij->...j", [mean.real, mean.imag], directions)
    least = _FLAT * variances[..., 1:]
    counted = (variances > least) | (along**2 > least)
    rank = counted.sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        t2 = (along**2 / np.maximum(variances, least)).sum(axis=-1, where=counted)
        f_value = np.where(least[..., 0] > 0, t2 * (free - rank + 1) / (free * rank), np.nan)
    return f_value, rank, free - rank + 1


def _circularity(squares: np.ndarray, n_values: int) -> tuple[float, float]:
    """The chance of so large a condition index in circular noise, and the index."""
    short, long = np.sqrt(np.linalg.eigvalsh(squares).clip(0)).tolist()
    if not short:
        return float(n_values == 2), np.inf
    return (2 * short * long / (short**2 + long**2)) ** (n_values - 2), long / short


def _checked(values: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.ndim != 1 or array.dtype.kind != "c":
        raise InputError(
            f"{name} must be a flat array of complex numbers, one per trial or person. From a "
            "table of harmonics, take real + 1j * imaginary at one sensor and term."
        )
    if len(array) < 2:
        raise InputError(f"{name} has {len(array)} value(s). A test needs two or more.")
    if not np.isfinite(array).all():
        raise InputError(
            f"Value {np.argmin(np.isfinite(array)) + 1} of {name} is missing, as at a bad sensor. "
            "Leave out that trial or person."
        )
    return array.astype(complex)
