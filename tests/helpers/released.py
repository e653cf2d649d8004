"""The facts of the interface that users' scripts depend on, as lists of text by subject.

A release's record is made by running this file with that release installed:

    python -m tests.helpers.released > tests/data/released-VERSION.json

It holds only the attributes and methods that the release's docs/reference.md names.
"""

import dataclasses
import hashlib
import inspect
import json
import re
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import mne
import numpy as np
import typer

import vepkernels as vk
from tests.helpers.experiments import periodic_run, random_run, read_tsv, small_system, write_run
from vepkernels.app import cli
from vepkernels.app.config import schema, study

SYSTEMS = (vk.LNSystem, vk.ParallelLNLSystem, vk.VolterraSystem)
CONSTRUCTED = (vk.Stimulus, vk.GradedStimulus, *SYSTEMS)
# Labs make these again to analyse old recordings.
DESIGNS = [
    "m_sequence(5)",
    "m_sequence(15)",
    "m_sequence(8, extended=True)",
    "m_sequence(8, polynomial=[8, 4, 3, 2, 0])",
    "design_stimulus(1, memory=8, step=0.1)",
    "design_stimulus(2, memory=4, step=0.5, display_rate=72, longest_trial=35, repeats=6)",
    "design_stimulus(['a', 'b'], memory=4, order=2, step=0.5, repeats=2, pause=1)",
    "design_stimulus(2, memory=3, step=0.1, sequence_order=10)",
    "design_stimulus(2, memory=4, step=0.1, polynomial=[8, 4, 3, 2, 0])",
    "design_stimulus(3, memory=8, order=2, step=0.05, longest_trial=20)",
    "design_stimulus(1, memory=24, slices=[(0,), (0, 1)], step=1 / 60)",
    "design_stimulus(19, memory=12, slices=select_slices(19, own_delays=[1]), step=1 / 75)",
    "design_stimulus(60, memory=38, order=1, step=1 / 75, sequence_order=15)",
    "design_stimulus(7, memory=12, order=1, step=1 / 75, sequence_order=7)",
    "design_stimulus(1, memory=3, order=2, step=0.1, levels=[0, 1, 2, 3])",
    "design_stimulus(2, memory=3, order=2, step=0.1, packets=True)",
    "periodic_stimulus([[0, 0], [1, 1]], step=0.5, n_cycles=10, n_trials=3)",
]
CONFIG = """
report.brief = true
model = {{ memory = 2, order = 2 }}
contrasts = [{{ conditions = ["No Gap", "Gap"] }}]

[[conditions]]
name = "No Gap"
runs = {{ recording = "{0}/a_raw.fif", log = "{0}/a.tsv" }}
periodic = [{{ name = "both on", runs = {{ recording = "{0}/p_raw.fif", log = "{0}/p.tsv" }} }}]

[[conditions]]
name = "Gap"
runs = {{ recording = "{0}/b_raw.fif", log = "{0}/b.tsv" }}
periodic = [{{ name = "both on", cycle = [[0, 0], [1, 1]] }}]
"""
MULTIFOCAL = """
[multifocal]
positions = { a = [0, 1], b = [1, 0] }
signal_window = [0, 0.08]
noise_window = [0.1, 0.18]
"""
QUICK = "[statistics]\ninteraction_test = false\ncross_validation = false\n"


def arguments(function):
    """Each one's place and default, and all that are required as one fact, which cannot grow."""
    facts, required = [], []
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            facts.append(f"{each.name} at {place}")
        if each.default is not each.empty:
            facts.append(f"{each.name}={each.default!r}")
        elif each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            required.append(each.name)
    return [*facts, f"requires {' '.join(sorted(required))}"]


def calls():
    facts = {"vepkernels": sorted(vk.__all__)}
    for name in vk.__all__:
        public = getattr(vk, name)
        if inspect.isfunction(public) or public in CONSTRUCTED:
            facts[name] = arguments(public)
        for own, method in inspect.getmembers(public, inspect.isfunction):
            if own[0] != "_" and method.__module__.startswith("vepkernels"):
                facts[f"{name}.{own}"] = arguments(method)
    return facts


def commands():
    return {
        name: [
            *(
                f"{flag}={None if each.required else each.default}"
                for each in command.params
                for flag in (*each.opts, *each.secondary_opts)
                if flag.startswith("-")
            ),
            f"requires {' '.join(each.opts[0] for each in command.params if each.required)}",
        ]
        for name, command in typer.main.get_command(cli.app).commands.items()
    }


def keys():
    def walk(section, definitions, path):
        """The keys below one part of a JSON schema, with their defaults."""
        if "$ref" in section:
            section = definitions[section["$ref"].rpartition("/")[2]]
        if "properties" in section:
            yield path, f"requires {' '.join(sorted(section.get('required', ())))}"
        for key, inner in section.get("properties", {}).items():
            default = inner.get("default")
            yield path, key if isinstance(default, dict) else f"{key}={default!r}"
            yield from walk(inner, definitions, f"{path}.{key}")
        for inner in (
            *section.get("anyOf", ()),
            *section.get("allOf", ()),
            *filter(None, [section.get("items")]),
        ):
            yield from walk(inner, definitions, path)

    facts = {}
    for name, config in {"run": schema.Config, "study": study.StudyConfig}.items():
        whole = config.model_json_schema()
        for path, fact in walk(whole, whole["$defs"], name):
            facts.setdefault(path, []).append(fact)
    return facts


def sequences():
    def digest(values):
        return hashlib.sha256(np.round(np.asarray(values, float), 9).tobytes()).hexdigest()[:12]

    facts = {}
    for call in DESIGNS:
        made = eval(call, {name: getattr(vk, name) for name in vk.__all__})
        parts = {"states": made}
        if isinstance(made, vk.Stimulus):
            trials = np.ones(len(made)) if made.trials is None else made.trials
            parts = {"states": made.states, "onsets": made.onsets, "trials": trials}
        facts[call] = [f"{name} {np.shape(part)} {digest(part)}" for name, part in parts.items()]
    return facts


def results():
    """The attributes of each kind of result, and the columns of its tables."""
    system = vk.LNSystem([[0.5, 0.3, 0.2]] * 2, k=0.5, sfreq=50)
    stimulus = vk.design_stimulus(2, memory=2, step=0.1, repeats=24, longest_trial=3)
    cycle = vk.periodic_stimulus([[0, 0], [1, 1]], step=0.1, n_cycles=6, n_trials=4)
    raws = [system.record(stimulus, gain=[1, 2, 3], noise=0.1, rng=seed) for seed in range(6)]
    fits = [vk.fit_kernels(raw, stimulus, memory=2, errors=True) for raw in raws]
    predicted = [
        kernels.reconstruct(vk.Stimulus([[0, 0], [1, 1]], history="cyclic")) for kernels in fits
    ]
    measured = vk.average_cycles(system.record(cycle, gain=[1, 2, 3], noise=0.1, rng=0), cycle)
    made = [
        stimulus,
        fits[0],
        predicted[0],
        vk.compare(predicted[0], measured),
        vk.interaction_test(raws[0], stimulus, memory=2, rng=0),
        vk.contrast(*predicted[:2], rng=0),
        vk.cluster_test(predicted, rng=0),
        vk.cross_validate(raws[0], stimulus, memory=[1, 2]),
        vk.reliable_components(raws[0], stimulus, n_components=1),
        vk.assess_design(stimulus, memory=2),
        vk.harmonics(measured),
        vk.phasor_test(np.exp(1j * np.arange(8)) + 2),
        vk.measure_peaks(predicted[0], {"P1": (0.02, 0.16)}),
        vk.self_filter(fits[0]),
    ]
    facts = {"Reconstruction.amplitudes": list(predicted[0].amplitudes())}
    facts["peak_table"] = list(
        vk.peak_table(fits[0], signal_window=(0, 0.08), noise_window=(0.1, 0.18))
    )
    facts["StudyResult"] = [field.name for field in dataclasses.fields(vk.StudyResult)]
    for result in made:
        kind = type(result).__name__
        facts[kind] = [name for name in dir(result) if name[0] != "_"]
        if hasattr(result, "to_data_frame"):
            facts[f"{kind}.to_data_frame"] = list(result.to_data_frame())
    return facts


def contents(path):
    if path.suffix == ".tsv":
        return list(read_tsv(path))
    if path.name.endswith("results.json"):
        return list(json.loads(path.read_text(encoding="utf-8")))
    if path.name.endswith("ave.fif"):
        return [evoked.comment for evoked in mne.read_evokeds(path, verbose="error")]
    return []


def files():
    """What `run` and `study` write, with the columns of the tables."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for subject in range(6):
            runs = {"a": random_run(0), "b": random_run(1), "p": periodic_run()}
            for seed, (run, stimulus) in enumerate(runs.items(), 3 * subject):
                write_run(folder / f"s{subject}" / run, small_system(), stimulus, seed=seed)
        (folder / "run.toml").write_text(CONFIG.format("s0") + MULTIFOCAL)
        (folder / "study.toml").write_text(CONFIG.format("{subject}") + QUICK)
        assert cli.main(["run", str(folder / "run.toml")]) == 0
        assert cli.main(["study", str(folder / "study.toml"), "--jobs=1"]) == 0
        written = ("results/*", "derivatives/vepkernels/*", "derivatives/vepkernels/sub-s0/**/*")
        return {
            path.relative_to(folder).as_posix(): contents(path)
            for pattern in written
            for path in sorted(folder.glob(pattern))
            if path.is_file() and path.name[0] != "."
        }


PARTS = {part.__name__: part for part in (calls, commands, keys, sequences, results, files)}


def keep_only_public(record):
    reference = Path("docs/reference.md").read_text(encoding="utf-8")
    public = set(re.findall(r"`(\w+)`", reference))
    for subject in list(record["calls"]):
        if "." in subject and subject.partition(".")[2] not in public:
            del record["calls"][subject]
    for subject, facts in record["results"].items():
        if inspect.isclass(getattr(vk, subject, None)):
            facts[:] = [name for name in facts if name in public]


if __name__ == "__main__":
    with redirect_stdout(sys.stderr):
        record = {name: part() for name, part in PARTS.items()}
    keep_only_public(record)
    lines = (
        json.dumps(f"{name}: {subject}") + f": {json.dumps(facts)}"
        for name, part in record.items()
        for subject, facts in part.items()
    )
    print("{", ",\n".join(lines), "}", sep="\n")
