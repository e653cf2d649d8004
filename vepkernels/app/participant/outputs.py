"""The files of one analysis, which docs/files.md describes."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import mne

from ... import __version__
from ...analysis.kernels.evoked import storable
from ...atomic import check_free, files_below, is_input, scratch_for, swap
from ..config.schema import Analysis, file_stems
from ..report.verdicts import Answer, judge
from .notes import surviving
from .protocol import protocol
from .result_tables import MEASURED, all_tables, planned_tables, write_table
from .results import IN_TURN, PULSE, Response, Results
from .rois import without_rois

CONFIG = "config.toml"  # of the bare command
_INDEX = "results.json"
_PROGRAM = {"program": "vepkernels"}
_LISTED = re.compile(r'\A\{\s*"program": "vepkernels"(?:.*?"files": (\[.*?"\s*\]))?', re.DOTALL)


@dataclass(frozen=True)
class Folder:
    """Where results go, and what they are called. Its index lists the files that are ours."""

    path: Path
    entities: str = ""  # such as "sub-01_ses-1", for names in the style of BIDS

    def name(self, ending: str, *stems: str) -> str:
        if not self.entities:
            return "-".join(filter(None, ["_".join(stems), ending]))
        labels = (
            f"{key}-{_bids_label(stem)}" for key, stem in zip(("desc", "stim"), stems, strict=False)
        )
        return "_".join([self.entities, *labels, ending])

    @property
    def report(self) -> Path:
        return self.path / self.name("report.html")

    @property
    def index(self) -> Path:
        return self.path / self.name(_INDEX)

    def read_index(self) -> dict[str, Any]:
        """What the last finished analysis wrote here; empty if none did."""
        try:
            index = json.loads(self.index.read_text(encoding="utf-8"))
            return index if index.items() >= _PROGRAM.items() and index["version"] else {}
        except (OSError, ValueError, KeyError, AttributeError):
            return {}

    def is_intact(self) -> bool:
        """Whether an analysis finished here, and its files are as it wrote them."""
        index = self.read_index()
        is_whole = index and all((self.path / name).is_file() for name in index["files"])
        return bool(is_whole) and not self._changed()

    def planned(self, config: Analysis) -> Iterator[str]:
        """The names that an analysis may write, to be checked before its work."""
        yield self.report.name
        yield from (self.name(f"{table}.tsv") for table in planned_tables(config))
        stems = file_stems(condition.name for condition in config.conditions)
        for condition in config.conditions:
            yield self.name("kernels.h5", stems[condition.name])
            for stem in file_stems(
                [*(one.name for one in condition.periodic), IN_TURN, PULSE]
            ).values():
                yield self.name("ave.fif", stems[condition.name], stem)

    def check_free(
        self, overwrite: bool, names: Iterable[str] = (), inputs: Iterable[Path] = ()
    ) -> None:
        ours, inputs = self._ours(), list(inputs)
        if blocking := [path for path in (self.path, *self.path.parents) if path.is_file()]:
            raise FileExistsError(f"{blocking[0]} is a file. Name a folder for the results.")
        for name in (*names, self.index.name):
            check_free(self.path / name, overwrite, inputs=inputs, is_ours=name in ours)

    @contextmanager
    def writing(
        self, overwrite: bool, inputs: Iterable[Path] = (), **facts: Any
    ) -> Iterator[tuple[Path, dict[str, Any]]]:
        """Yield a scratch folder and the index. They replace the earlier results at the end."""
        # The files come early, so that even a damaged index may still tell which are ours.
        index = _PROGRAM | {"files": [], "version": __version__, **facts}
        inputs = list(inputs)
        with scratch_for(self.index) as scratch:
            yield scratch, index
            index["files"] = names = files_below(scratch)
            index["sha256"] = {name: _checksum(scratch / name) for name in names}
            self.check_free(overwrite, names, inputs)
            _write_json(index, scratch / self.index.name)
            # All old files go, since a table left over would pass for a part of this analysis.
            earlier = sorted(self._ours() - {self.index.name})
            old = [name for name in earlier if not is_input(self.path / name, inputs)]
            changed = [name for name in self._changed() if name in old]
            # The index leaves last and comes first, so that it claims whatever a killed run leaves.
            swap(scratch, self.path, [*old, self.index.name], [self.index.name, *names], changed)

    def _changed(self) -> list[str]:
        sums = self.read_index().get("sha256", {})  # which release 0.1 did not keep
        present = [name for name in sums if _is_inside(name) and (self.path / name).is_file()]
        return [name for name in present if _checksum(self.path / name) != sums[name]]

    def _ours(self) -> set[str]:
        names = self.read_index().get("files")
        if names is None:
            text = self.index.read_text("utf-8", "replace") if self.index.is_file() else ""
            if not (listed := _LISTED.match(text)):
                return set()
            names = re.findall(r'"([^"]+)"', listed[1] or "")
        return {self.index.name, *filter(_is_inside, names)}


def _is_inside(name: str) -> bool:
    return not re.search(r"[\\:]", name) and not {"..", "/", "//"} & {*PurePosixPath(name).parts}


def _bids_label(stem: str) -> str:
    return stem.replace("-", "+")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write_json(values: dict[str, Any], path: Path) -> None:
    path.write_text(json.dumps(values, indent=1, ensure_ascii=False), encoding="utf-8")


def write_results(results: Results, folder: Folder, scratch: Path, index: dict[str, Any]) -> None:
    """Write kernels, Evokeds and tables, and list them in the index."""
    index |= {"settings": results.settings(), "sensor": results.sensor, "notes": results.notes}
    index["conditions"] = {}
    stems = file_stems(condition.name for condition in results.conditions)
    for condition in results.conditions:
        stem, responses = stems[condition.name], {}
        kernels = folder.name("kernels.h5", stem)
        fitted = without_rois(results.config, condition.kernels)
        fitted.save(scratch / kernels, personal_data=results.config.report.personal_data)
        response_stems = file_stems(response.name for response in condition.responses)
        for response in condition.responses:
            path = scratch / folder.name("ave.fif", stem, response_stems[response.name])
            with surviving(results.notes, path.name, path):
                responses[response.name] = _write_response(response, path, fitted.ch_names)
        verdicts = judge(condition)
        index["conditions"][condition.name] = {
            "kernels": kernels,
            "responses": responses,
            "verdicts": verdicts.as_json(),
            "predicts_nothing": verdicts.response == Answer.NOT_DETECTED,
            "interaction_p": (test := condition.interaction) and float(test.p_value),
            "pointwise_p": test and float(test.pointwise.p_value),
            "cautions": [str(caution) for caution in condition.cautions],
            "doubts": [caution.cause for caution in condition.cautions],
            "protocol": protocol(results, condition),
            "silence": condition.silence,
        }
    with surviving(results.notes, "The tables"):
        for name, table in all_tables(results).items():
            write_table(table, scratch / folder.name(f"{name}.tsv"))


def _write_response(response: Response, path: Path, sensors: list[str]) -> dict[str, Any]:
    evokeds = list(response.reconstruction.values())
    if response.measured:
        # One file has one list of channels, so those that were not measured hold NaN.
        measured = evokeds[0].copy()
        measured.comment, measured.nave = MEASURED, response.measured.nave
        measured.data[:] = float("nan")
        rows = [measured.ch_names.index(name) for name in response.measured.ch_names]
        measured.data[rows] = response.measured.data
        evokeds.append(measured)
    if len(sensors) < len(evokeds[0].ch_names):  # MNE would take a region for a sensor
        evokeds = [evoked.pick(sensors) for evoked in evokeds]
    mne.write_evokeds(path, list(map(storable, evokeds)), verbose="error")
    stimulus = response.reconstruction.stimulus
    return {"file": path.name, "states": stimulus.states.tolist(), "history": stimulus.history}
