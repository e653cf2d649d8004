"""The manual: its examples run, its links lead somewhere, and it names all that is public."""

import inspect
import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
import typer

import vepkernels as vk
from tests.helpers.experiments import quick
from vepkernels.app import cli
from vepkernels.app.config import schema, study
from vepkernels.app.config.reading import validated
from vepkernels.app.demo.participant import write_demo
from vepkernels.app.demo.study import write_study

ROOT = Path(__file__).parents[1]
PAGES = [
    *(ROOT / name for name in ("README.md", "CONTRIBUTING.md", "stimuli/README.md")),
    *sorted(ROOT.glob("docs/*.md")),
]
SCRIPTS = [path for path in sorted(ROOT.glob("pipelines/*.py")) if not path.stem.endswith("_data")]
# These take long and have tests of their own, so they are only parsed here.
SLOW = ("demo", "paper", "study", "fit", "design --n-inputs 241")
# The inner objects of public classes, which the package's modules share and users do not need.
INNER = {"schedule", "estimate", "whole", "sides", "waveforms", "panel"}
INNER |= {"single_sensor", "conditions", "config", "inputs", "responses", "settings"}
INNER |= {"input_views", "input_contrasts"}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return write_demo(tmp_path_factory.mktemp("demo"), full=False, overwrite=False).parent


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


def in_code(*names):
    """The words that the pages set as code."""
    spans = re.findall(r"`([^`\n]+)`", "".join(text(ROOT / "docs" / name) for name in names))
    return set(re.findall(r"\w+", " ".join(spans)))


def try_commands(source):
    for line in source.replace("\\\n", " ").splitlines():
        if line.startswith("vepkernels "):
            _, name, *arguments = shlex.split(line, comments=True)
            typer.main.get_command(cli.app).commands[name].make_context(name, list(arguments))
            if not line.removeprefix("vepkernels ").startswith(SLOW):
                assert cli.main([name, *arguments]) == 0, line


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python|sh")], ids=lambda page: page.name
)
def test_the_examples_run(page, demo, tmp_path, monkeypatch):
    """Blocks marked "py" are left out: they need a cluster or a display."""
    monkeypatch.chdir(tmp_path)
    Path("vepkernels-demo").symlink_to(demo)
    if page.name == "studies.md":
        config = write_study(Path("vepkernels-study"), 2, False, every_sensor=16)
        config.write_text(quick(text(config)), encoding="utf-8")
    names = {}
    for language, source in blocks(page, "python|sh"):
        if language == "python":
            exec(compile(source, page.name, "exec"), names)
        else:
            try_commands(source)


def test_the_example_configurations_are_valid(demo, tmp_path):
    ((_, source),) = blocks(ROOT / "docs/configuration.md", "toml")
    (tmp_path / "data").symlink_to(demo / "data")
    (tmp_path / "config.toml").write_text(source)
    assert cli.main(["check", str(tmp_path / "config.toml")]) == 0
    for _, source in blocks(ROOT / "docs/studies.md", "toml"):
        assert validated(tomllib.loads(source), study.StudyConfig, "studies.md").conditions


def test_every_public_name_is_in_the_reference():
    public = {*vk.__all__, *typer.main.get_command(cli.app).commands}
    for kind in filter(inspect.isclass, (getattr(vk, name) for name in vk.__all__)):
        for own in (base for base in kind.__mro__ if base.__module__.startswith("vepkernels")):
            public |= {name for name in (*vars(own), *inspect.get_annotations(own))}
    assert {name for name in public if name[0] != "_"} - in_code("reference.md") <= INNER


def test_every_key_is_documented():
    sections = [
        kind
        for module in (schema, study)
        for _, kind in inspect.getmembers(module, inspect.isclass)
        if issubclass(kind, schema.Section)
    ]
    keys = {key for section in sections for key in section.model_fields}
    assert "n_permutations" in keys and keys - in_code("configuration.md", "studies.md") == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)", text(ROOT / "README.md")))
    assert listed == {page.name for page in ROOT.glob("docs/*.md")}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_a_pipeline_answers_help_and_writes_nothing(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr("sys.argv", [str(script), "--help"])
    with pytest.raises(SystemExit) as end:
        runpy.run_path(str(script), run_name="__main__")
    assert end.value.code == 0 and "usage:" in capsys.readouterr().out
    assert not any(tmp_path.iterdir())
