"""The result of cross-validation: scores, the best model, and whether anything is predicted."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from ... import viz
from ...core.errors import check_choice
from ...core.flip_test.p_values import ALPHA
from ...core.stats import heldout
from ...recording.sensors import good_sensors
from ..kernels.summary import html_table
from .candidates import Candidate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CrossValidation:
    """Held-out accuracy of candidate models at each sensor, from `cross_validate`.

    Attributes
    ----------
    info : mne.Info
    best : dict
        ``memory`` and ``order`` of the smallest model that predicts as well as any, within one
        standard error. Judged at ``sensors``. Where "auto" chose slices by kind, ``slices`` too.
    sensors : list of str
        The responsive sensors, best first: those with half the best sensor's gain or more.
    p_value : float
        The chance that inputs without any effect would predict held-out data this well, at
        any sensor with any candidate. Conservative, and always from least squares.
    predicts_nothing : bool
        Whether ``p_value`` is above 0.05. The bias does not count, as it needs no log.
    n_folds, n_steps : int
        Every candidate is scored on the same ``n_steps``.
    """

    def __init__(
        self,
        info: mne.Info,
        candidates: Sequence[Candidate],
        sums: np.ndarray,
        ceiling: np.ndarray,
        n_steps: int,
        p_value: float,
    ) -> None:
        """``sums`` is (candidates, folds, sums, channels), and ``ceiling`` (channels,)."""
        self.info, self.n_folds, self.n_steps = info, sums.shape[1], n_steps
        self.p_value = p_value
        self._candidates, self._ceiling = candidates, ceiling
        self._scores = heldout.pooled_scores(sums)
        self._flat = (sums[:, :, heldout.YY] == 0).all(axis=1).any(axis=0)
        self._rows = _responsive(self._scores["gain"])
        self.sensors = [info.ch_names[row] for row in self._rows]
        self._best = _smallest_good_enough(candidates, sums[..., self._rows])
        model = candidates[self._best].model
        assert model is not None
        self.best: dict[str, Any] = {"memory": model.memory, "order": model.order}
        if candidates[self._best].kinds:
            self.best["slices"] = list(candidates[self._best].kinds)

    @property
    def predicts_nothing(self) -> bool:
        return self.p_value > ALPHA

    def to_data_frame(self) -> pd.DataFrame:
        """One row per candidate and good sensor.

        ``r`` correlates prediction and data over all held-out samples. ``r_inputs`` does so once
        the mean step is taken from both, and ``gain`` is the share of the remaining variance
        that is explained; it is negative where a model does harm. ``ceiling`` is the
        ``r_inputs`` of the true response, NaN without repeats. ``status`` is "scored",
        "undetermined", "too large" or "flat". ``order`` is missing where it was not limited.
        """
        good = good_sensors(self.info)
        tables = []
        for row, one in enumerate(self._candidates):
            scores = {name: values[row, good] for name, values in self._scores.items()}
            unscored = np.where(self._flat[good], "flat", "undetermined")
            status = np.where(np.isnan(scores["gain"]), unscored, "scored")
            columns = {
                "memory": one.memory,
                "order": pd.array([one.order] * good.sum(), "Int64"),
                "n_kernels": one.n_kernels if one.n_kernels < 2**63 else np.inf,
                "ch_name": np.array(self.info.ch_names, object)[good],
                **scores,
                "ceiling": self._ceiling[good],
                "status": status if one.status == "scored" else one.status,
                "best": row == self._best,
            }
            if any(other.kinds for other in self._candidates):
                columns["kinds"] = " + ".join(one.kinds)
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def plot(self, picks: str | None = None, *, axes: Any = None, show: bool = True) -> "Figure":
        """Held-out ``r_inputs`` against memory and against order, below the noise ceiling.

        At one sensor, or by default the mean over ``sensors``.
        """
        rows = self._rows
        if picks is not None:
            scored = np.isfinite(self._scores["gain"]).any(axis=0)
            check_choice("good sensor", picks, np.array(self.info.ch_names)[scored].tolist())
            rows = np.array([self.info.ch_names.index(picks)])
        place = self.info.ch_names[rows[0]]
        where = f"at {place}" if len(rows) == 1 else f"at {place} and {len(rows) - 1} more (mean)"
        title = f"Prediction of held-out data {where}"
        r = self._scores["r_inputs"][:, rows].mean(axis=1).tolist()
        accuracy = {(one.memory, one.family): r[row] for row, one in enumerate(self._candidates)}
        best = self._candidates[self._best]
        chosen = None if self.predicts_nothing else (best.memory, best.family)
        if self.predicts_nothing:
            title += ": no better than chance"
        return viz.plot_accuracy(accuracy, chosen, self._ceiling[rows].mean(), title, show, axes)

    def _repr_html_(self) -> str:
        return html_table({"Cross-validation": repr(self)[1:-1].partition("| ")[2]})

    def __repr__(self) -> str:
        r = self._scores["r_inputs"][self._best, self._rows[0]]
        verdict = (
            "the kernels predict nothing"
            if self.predicts_nothing
            else f"best: memory {self.best['memory']}, order {self.best['order']}, "
            f"r = {r:.2f} at {self.sensors[0]}"
        )
        return (
            f"<CrossValidation | {len(self._candidates)} model(s), {self.n_folds} folds; {verdict}>"
        )


def _responsive(gain: np.ndarray) -> np.ndarray:
    """Sensors with noise alone would pull the choice toward the smallest model."""
    best = np.nan_to_num(gain, nan=-np.inf).max(axis=0)
    rows = np.argsort(-best, kind="stable")
    rows = rows[best[rows] >= best.max() - abs(best.max()) / 2]
    # A sensor that lost many steps must not veto the models that the others support.
    supported = np.isfinite(gain[:, rows])
    return rows[(supported >= supported[:, :1]).all(axis=0)]


def _smallest_good_enough(candidates: Sequence[Candidate], sums: np.ndarray) -> int:
    explained = 2 * sums[:, :, heldout.INPUT_YP] - sums[:, :, heldout.INPUT_PP]
    gains = (explained / sums[:, :, heldout.INPUT_YY].sum(axis=1, keepdims=True)).mean(axis=2)
    shortfall = gains[np.nanargmax(gains.sum(axis=1))] - gains  # (candidates, folds)
    error = shortfall.std(axis=1, ddof=1) / np.sqrt(gains.shape[1])
    good_enough = np.flatnonzero(shortfall.mean(axis=1) <= error + 1e-12)
    return int(min(good_enough.tolist(), key=lambda row: candidates[row].n_kernels))
