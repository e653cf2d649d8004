"""The explorer: every response at every sensor and time, inside the report's one file.

The responses to the report's own stimuli are computed here. The kernels go into the page too,
and ``model.js`` predicts any other stimulus from them.
"""

import base64
import json
from collections.abc import Collection, Iterator
from importlib.resources import files

import mne
import numpy as np
from matplotlib import colormaps
from scipy.spatial import Delaunay

from .... import viz
from ....analysis.kernels.offsets import offsets, without_offset
from ....core.signatures import FEW_INPUTS
from ....viz.head import FEWEST_MAPPED, Head, placed_sensors
from ....viz.style import MEASURED, RECONSTRUCTED, SIGNED
from ...participant.protocol import fitted_runs
from ...participant.results import ConditionResult, Response, Results
from ..responses import centred, shown_name
from .kernels import pack_model, student_table
from .responses import LEVEL, pack
from .stream import MISSING, Json, Stream, unit_scales

_SCRIPTS = (
    "drawing.js",
    "numbers.js",
    "model.js",
    "stimulus.js",
    "words.js",
    "saving.js",
    "view.js",
)


def explorer(results: Results) -> str:
    """A block of HTML with its data, style and scripts; empty if there is no response."""
    responses = [centred(response) for _, response in results.responses()]
    if not responses:
        return ""
    layouts, packed = pack(responses)
    remaining = iter(layouts)
    conditions = [one for one in results.conditions if one.responses]
    models = Stream()
    data = {
        "sensor": results.sensor,
        "conditions": [
            _condition(one, remaining) | {"model": _model(models, one, results)}
            for one in conditions
        ],
        "colours": colormaps[SIGNED](np.linspace(0, 1, 255), bytes=True)[:, :3].tolist(),
        "missing": MISSING,
        "level": LEVEL,
        "student": student_table(LEVEL),
        "fewInputs": FEW_INPUTS,
        "packed": [base64.b64encode(one).decode() for one in (packed, models.compressed())],
    }
    # Without "<", no name can end the element or open a comment.
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    style, markup, *scripts = (
        (files(__package__) / name).read_text(encoding="utf-8")
        for name in ("style.css", "markup.html", *_SCRIPTS)
    )
    return (
        f'<div class="vk" style="--measured: {MEASURED}; --reconstructed: {RECONSTRUCTED}">'
        f'<style>{style}</style>{markup}<script type="application/json">{text}</script>'
        f'<script>(() => {{"use strict";\n{"".join(scripts)}}})()</script></div>'
    )


def _model(stream: Stream, condition: ConditionResult, results: Results) -> Json | None:
    fitted = [run.stimulus for run in fitted_runs(results, condition)]
    first = condition.responses[0]
    share = 1 / len(results.conditions)
    estimate = without_offset(first.reconstruction.estimate)
    return pack_model(stream, estimate, first.codings, fitted, results.sensor, share)


def _condition(condition: ConditionResult, layouts: Iterator[Json]) -> Json:
    info = condition.kernels.info
    errors = condition.kernels.estimate.errors
    levels = offsets(condition.kernels.estimate)
    places, outline = _head(info) if viz.has_positions(info) else ({}, None)
    sensors = [
        {
            "name": name,
            "unit": viz.Axis.of(info, row).unit,
            "scale": viz.Axis.of(info, row).scale,
            "isBad": name in info["bads"],
            "place": places.get(row),
        }
        for row, name in enumerate(info.ch_names)
    ]
    return {
        "name": condition.name,
        "sensors": sensors,
        "inputs": condition.kernels.names,
        "sfreq": info["sfreq"],
        "nPoints": condition.kernels.estimate.n_points,
        "offsets": None if levels is None else np.nan_to_num(levels * unit_scales(info)).tolist(),
        "nSubjects": errors.n_blocks if errors and errors.is_across_subjects else None,
        "hasErrors": condition.kernels.has_errors,
        "outline": outline,
        "triangles": _triangles(sensors, set(info.ch_names) - set(info["bads"])),
        "responses": [_response(one, next(layouts), sensors) for one in condition.responses],
    }


def _response(response: Response, layout: Json, sensors: list[Json]) -> Json:
    estimate, stimulus = response.reconstruction.estimate, response.reconstruction.stimulus
    scores = {}
    if response.comparison:
        table = response.comparison.to_data_frame().dropna(subset="r")
        scores = dict(zip(table["ch_name"], table["r"], strict=True))
    return layout | {
        "name": response.name,
        "label": shown_name(response.name),
        "fittedCoding": estimate.coding,
        "states": stimulus.states.T.tolist(),
        "isCyclic": stimulus.history == "cyclic",
        "r": [scores.get(sensor["name"]) for sensor in sensors],
        "triangles": _triangles(sensors, response.measured.ch_names if response.measured else ()),
    }


def _head(info: mne.Info) -> tuple[dict[int, list[float]], list[list[list[float]]]]:
    """The places by row, and the outline, as in MNE's maps: in head radii, y towards the nose."""
    info = info.copy()
    info["bads"] = []  # they are drawn too
    rows = placed_sensors(info)
    head = Head.of(info, rows)
    places = dict(zip(rows.tolist(), head.places.round(4).tolist(), strict=True))
    return places, [line.round(4).tolist() for line in head.outline]


def _triangles(sensors: list[Json], names: Collection[str]) -> list[list[int]]:
    """The rows of the named sensors, in the threes between which a map is interpolated."""
    rows = [row for row, one in enumerate(sensors) if one["place"] and one["name"] in names]
    if len(rows) < FEWEST_MAPPED:
        return []
    # Joggling lets sensors lie on one line.
    mesh = Delaunay([sensors[row]["place"] for row in rows], qhull_options="QJ")
    return np.array(rows)[mesh.simplices].tolist()
