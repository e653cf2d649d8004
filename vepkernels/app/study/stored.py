"""The subjects' results, read back for the group."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
import pandas as pd

from ...analysis.kernels.kernels import Kernels, read_kernels
from ...analysis.subjects.averaging import average_evokeds, average_visits
from ...analysis.subjects.grid import evoked_on_grid
from ...analysis.subjects.samples import unshrunk
from ...core.errors import InputError, listing
from ..participant.protocol import Protocol
from ..participant.result_tables import MEASURED, joined, labelled, read_table
from .discovery import Visit


@dataclass
class StoredStudy:
    """Finished visits. A subject's visits are averaged, so that each person counts once."""

    visits: list[Visit]
    left_out: dict[str, str] = field(default_factory=dict)  # why others are not among them

    def __post_init__(self) -> None:
        self.indexes = {visit.name: visit.folder.read_index() for visit in self.visits}
        self.subjects: dict[str, list[Visit]] = {}
        for visit in self.visits:
            self.subjects.setdefault(visit.person, []).append(visit)

    def kernels(self, condition: str, least_squares: bool) -> dict[str, Kernels]:
        def read(visit: Visit) -> Kernels:
            kernels = read_kernels(visit.folder.path / self._entry(visit, condition)["kernels"])
            kernels = unshrunk(kernels) if least_squares else kernels
            return replace(kernels, estimate=replace(kernels.whole, errors=None))

        return {
            subject: average_visits({visit.name: read(visit) for visit in visits})
            for subject, visits in self.subjects.items()
        }

    def stimuli(self, condition: str) -> Iterator[tuple[str, Any, str]]:
        """The name, states and history of each response."""
        responses = {v.name: self._entry(v, condition)["responses"] for v in self.visits}
        for response, usual in responses[self.visits[0].name].items():
            states = {name: own.get(response, {}).get("states") for name, own in responses.items()}
            shown = list(states.values())
            common = max(shown, key=shown.count)
            if odd := [name for name in states if states[name] != common]:
                raise InputError(
                    f"{listing(odd)} saw another cycle as {response!r} than the rest, or another "
                    "phase of it. Correct the logs, or exclude those subjects."
                )
            yield response, common, usual["history"]

    def measured(
        self, condition: str, response: str, subjects: Iterable[str], n_times: int
    ) -> dict[str, mne.Evoked]:
        """Each subject's measured response on the group's grid; empty if it was only predicted."""
        means = {}
        for subject in subjects:
            found = []
            for visit in self.subjects[subject]:
                name = self._entry(visit, condition)["responses"][response]["file"]
                last = mne.read_evokeds(visit.folder.path / name, proj=False, verbose="error")[-1]
                if last.comment != MEASURED:
                    return {}
                last.info["bads"] = np.array(last.ch_names)[np.isnan(last.data[:, 0])].tolist()
                found.append(evoked_on_grid(last, n_times, periodic=True))
            means[subject] = average_evokeds(found) if found[1:] else found[0]
        return means

    def facts(self, subject: str, condition: str, key: str) -> list[Any]:
        """What the index of each of a subject's visits says, where it says anything."""
        found = (self._entry(visit, condition).get(key) for visit in self.subjects[subject])
        return [fact for fact in found if fact is not None]

    def protocols(self, condition: str, subjects: Iterable[str]) -> list[Protocol]:
        return [one for subject in subjects for one in self.facts(subject, condition, "protocol")]

    def notes(self, subject: str) -> list[str]:
        return [note for v in self.subjects[subject] for note in self.indexes[v.name]["notes"]]

    def table(self, name: str) -> pd.DataFrame:
        """One table of every visit, behind its subject and session."""
        tables = []
        for visit in self.visits:
            subject, _, session = visit.name.partition("_")
            if (path := visit.folder.path / visit.folder.name(f"{name}.tsv")).exists():
                tables.append(labelled(read_table(path), subject=subject, session=session or None))
        return joined(tables)

    def _entry(self, visit: Visit, condition: str) -> dict[str, Any]:
        return self.indexes[visit.name]["conditions"][condition]
