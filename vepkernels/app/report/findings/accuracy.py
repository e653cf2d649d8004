"""How well the kernels predict held-out trials and measured responses."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....core.errors import listing
from ...participant import result_tables
from ...participant.results import ConditionResult, Results
from ..verdicts import Answer, judge

_RESPONSES_NAMED = 3
_NOTABLE_R = 0.03  # in a long recording, a trifling gain is still a reliable one


def on_prediction(one: ConditionResult, sensor: str) -> str:
    model, validation = one.kernels.estimate.model, one.validation
    size = f"memory {model.memory}, order {model.order}"
    if validation is None:
        return f"Kernels of {size} were fitted to {one.kernels.n_steps:,} steps." * bool(one.runs)
    if validation.predicts_nothing:
        is_found = judge(one).response == Answer.FOUND
        return "The response is too weak to predict single trials." if is_found else ""
    if (fitted := held_out(one, sensor)) is None:
        return f"The kernels ({size}) could not be scored on held-out data."
    r, ceiling = fitted[["r_inputs", "ceiling"]]
    limit = "" if np.isnan(ceiling) else f", where noise allows {ceiling:.2f}"
    return f"The kernels ({size}) predict held-out data at {sensor} with r = {r:.2f}{limit}."


def on_better_model(one: ConditionResult, sensor: str) -> str:
    fitted = held_out(one, sensor)
    if fitted is None or one.validation is None:
        return ""
    table, best = _scored(one, sensor), one.validation.best
    best_r = table.loc[table["best"], "r_inputs"].max()
    if not best_r >= fitted["r_inputs"] + _NOTABLE_R:
        return ""
    kinds = " + ".join(best.get("slices", ())) or f"order {best['order']}"
    return (
        f"Memory {best['memory']} with {kinds} predicts better: r = {best_r:.2f}, though it was "
        f"picked from {len(table)} models by these same data."
    )


def on_held_out(results: Results) -> Iterator[str]:
    sensor = results.single_sensor
    rows = {one.name: held_out(one, sensor) for one in results.conditions}
    known = {name: row["r_inputs"] for name, row in rows.items() if row is not None}
    if known:
        values = _by_condition(results, known)
        yield f"Held-out trials, not averaged, are predicted at {sensor} with r = {values}."


def held_out(one: ConditionResult, sensor: str) -> pd.Series | None:
    """The scores of the fitted model, if it has any and predicts something."""
    if one.validation is None or one.validation.predicts_nothing:
        return None
    table, model = _scored(one, sensor), one.kernels.estimate.model
    fitted = table[(table["n_kernels"] == model.n_kernels) & (table["memory"] == model.memory)]
    return fitted.iloc[0] if len(fitted) else None


def on_comparison(one: ConditionResult, scores: pd.DataFrame, sensor: str) -> str:
    rows = scores.query("condition == @one.name and ch_name == @sensor") if len(scores) else scores
    if not len(rows):
        return ""
    if len(rows) > _RESPONSES_NAMED:
        mean = rows[["r", "attainable_r"]].mean()
        which = f"a mean {_r_text(*mean)} over {len(rows)} stimuli"
    else:
        parts = (f"{_r_text(x.r, x.attainable_r)} for “{x.response}”" for x in rows.itertuples())
        which = listing(parts)
    where = f"at {sensor}" if one.runs else f"at {sensor}, each averaged over the subjects,"
    return f"Reconstructed and measured periodic responses {where} correlate with {which}."


def on_measured(results: Results) -> Iterator[str]:
    scores, sensor = result_tables.scores(results), results.sensor
    if len(scores) and len(rows := scores[scores["ch_name"] == sensor]):
        by_condition = rows.groupby("condition", sort=False)["r"]
        mean = ", on average over the stimuli" * (len(rows) > by_condition.ngroups)
        values = _by_condition(results, by_condition.mean().to_dict())
        yield f"Reconstructed and measured responses at {sensor} have r = {values}{mean}."


def _by_condition(results: Results, values: dict[str, float]) -> str:
    is_named = len(results.conditions) > 1
    return listing(f"{r:.2f} in {name}" if is_named else f"{r:.2f}" for name, r in values.items())


def _scored(one: ConditionResult, sensor: str) -> pd.DataFrame:
    assert one.validation
    table = one.validation.to_data_frame()
    return table[(table["ch_name"] == sensor) & (table["status"] == "scored")]


def _r_text(r: float, attainable: float) -> str:
    return f"r = {r:.3f}" + ("" if np.isnan(attainable) else f" (attainable {attainable:.3f})")
