"""`check` gives the warnings about peaks and regions that would follow the fit."""

import pytest

import vepkernels as vk
from tests.helpers.experiments import periodic_run, random_run, small_system, write_run
from vepkernels.app.cli import main

CONFIG = """
[statistics]
errors = false
cross_validation = false
interaction_test = false

[[conditions]]
name = "one"
runs = [{ recording = "m_raw.fif", log = "m.tsv" }]
periodic = [
  { name = "measured", runs = { recording = "p_raw.fif", log = "p.tsv" } },
  { name = "predicted", cycle = [[0, 0], [1, 1]] },
]

[model]
order = 2
"""
PLACED = "[multifocal]\npositions = { a = [-1, 1], b = [1, 1] }\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measures")
    write_run(folder / "m", small_system(), random_run(0, names=("a", "b")))
    write_run(folder / "p", small_system(), periodic_run(("a", "b")), seed=1)
    return folder


@pytest.mark.filterwarnings("always::RuntimeWarning")
@pytest.mark.parametrize(
    ("memory", "asked", "words"),
    [
        (2, "[peaks]\nwindows = { P1 = [80, 130] }", "80 to 130 s, is not within"),
        (2, "[peaks]\nwindows = { P1 = [0.08, 0.085] }", "fewer than 3 samples"),
        (2, "[peaks]\nwindows = { P1 = [0.02, 0.1] }\nslices = 'K2.2'", "No named peaks."),
        (3, "[peaks]\nwindows = { P1 = [0.1, 0.28] }\ngroups = 'all'", "peaks of 'predicted'"),
        (2, PLACED + "regions = 'rings'", "Did you mean 'ring'"),
        ("'auto'", PLACED + "regions = 'rings'", "Did you mean 'ring'"),
        (2, PLACED + "regions = 'ring'\nper_area = true", "needs an area"),
        (2, PLACED + "signal_window = [20, 90]", "not within the slice"),
        (2, PLACED + "regions = 'hemifield'\n[peaks]\nwindows = { P1 = [0.02, 0.1] }", ""),
        ("'auto'", "[peaks]\nwindows = { P1 = [0.02, 0.18] }", ""),
    ],
)
def test_check_warns_as_the_analysis_does(folder, capsys, memory, asked, words):
    path = folder / "config.toml"
    path.write_text(f"{CONFIG}memory = {memory}\n{asked}")
    assert main(["check", str(path)]) == 0
    said = capsys.readouterr().err
    notes = [note for note in vk.run_participant(path).notes if note.startswith("one: No ")]
    assert said.splitlines() == [f"Warning: {note}" for note in notes]
    assert words in said if words else not said
