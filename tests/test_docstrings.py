"""The docstrings of the public names: their examples run, and their methods have a source."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import pytest

import vepkernels as vk

FUNCTIONS = [name for name in vk.__all__ if inspect.isfunction(getattr(vk, name))]
# These open, list, draw or call the others, and are no method to cite.
NO_METHOD = ("read_", "plot_", "run_", "add_to_report", "periodic_stimulus", "select_slices")


def examples(name):
    """Those of a public function, or of a public class and its methods."""
    found = doctest.DocTestFinder().find(getattr(vk, name), name, globs={})
    return [docstring for docstring in found if docstring.examples]


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("name", vk.__all__)
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    failures = []
    for docstring in examples(name):
        runner.run(docstring, out=failures.append)
    assert not failures, "".join(failures)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_an_example_and_its_method_a_source(name):
    assert examples(name)
    words = " ".join(inspect.getdoc(getattr(vk, name)).split())
    assert name.startswith(NO_METHOD) or "References ---" in words or "project's own" in words


def test_the_site_can_describe_the_parameters_of_every_listed_method():
    docs = Path(__file__).parents[1] / "docs"
    add_parameters = runpy.run_path(docs / "site/parameters.py")["add_parameters"]
    rows = re.findall(
        r"^\| `(\w+)`.*\|.*\|(.*)\|$", (docs / "reference.md").read_text("utf-8"), re.M
    )
    listed = [(owner, name) for owner, cell in rows for name in re.findall(r"`(\w+)`", cell)]
    assert ("Kernels", "reconstruct") in listed
    for owner, name in listed:
        method = getattr(getattr(vk, owner, None), name, None)
        if inspect.isfunction(method):
            lines = inspect.getdoc(method).splitlines()
            add_parameters(None, "method", f"{owner}.{name}", method, None, lines)
            takes_none = len(inspect.signature(method).parameters) == 1
            assert takes_none or "Parameters" in lines or "`mne." in " ".join(lines)


@pytest.mark.parametrize("name", vk.__all__)
def test_no_summary_cites(name):
    """The site's index shows the first line alone, where a citation is a raw key."""
    assert "]_" not in inspect.getdoc(getattr(vk, name)).splitlines()[0]
