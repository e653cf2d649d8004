"""A second process makes the same pixels as the first, and is never relied on."""

import subprocess
import sys
import time
import warnings

import matplotlib
import pytest
from matplotlib.figure import Figure

from vepkernels.app.report import page, pictures
from vepkernels.app.report.pictures import Pictures, png


def drawing(title):
    figure = Figure((2, 1.5))
    figure.add_subplot(title=title).plot([0, len(title), 1])
    return figure


def delivered(collect, monkeypatch):
    """The picture, once the helper has made it."""
    with monkeypatch.context() as patch:
        patch.setattr(pictures, "png", lambda figure: None)
        deadline = time.monotonic() + 120
        while not (image := collect()) and time.monotonic() < deadline:
            time.sleep(0.02)
    return image


def test_the_helper_makes_the_same_pictures_and_leaves_the_awkward_ones(monkeypatch):
    local, warning, failing = (drawing(t) for t in ("local", "\U00013460", r"$\unknown$"))
    local.axes[0].xaxis.set_major_formatter(lambda x, _: "x")  # which cannot be pickled
    made = Pictures()
    with matplotlib.rc_context({"savefig.facecolor": "yellow"}), made.helped():
        first, *awkward, last = map(
            made.order, [drawing("first"), local, warning, failing, drawing("the last")]
        )
        assert delivered(last, monkeypatch) == png(drawing("the last"))
        assert delivered(first, monkeypatch) == png(drawing("first")) != last()
        assert awkward[0]() == png(local)
        with pytest.warns(UserWarning, match="Glyph"):
            awkward[1]()
        with pytest.raises(ValueError, match="unknown"):
            awkward[2]()


@pytest.mark.parametrize(
    "program", ["", "import time; time.sleep(600)", "print('no pickle'); input()", None]
)
def test_a_helper_that_ends_hangs_babbles_or_cannot_start_costs_no_picture(monkeypatch, program):
    started = []

    def start(command, **options):
        if program is None:
            raise PermissionError
        started.append(subprocess.Popen([sys.executable, "-c", program], **options))
        return started[0]

    monkeypatch.setattr(pictures, "Popen", start)
    made = Pictures()
    with made.helped():
        collects = [made.order(drawing(title)) for title in ("a", "bb")]
    assert [collect() for collect in collects] == [png(drawing(title)) for title in ("a", "bb")]
    assert [one.returncode is not None for one in started] == [True] * (program is not None)


@pytest.mark.parametrize("executable", [None, "", "/opt/lab/analyser"])
def test_no_other_program_is_started_for_python(monkeypatch, executable):
    monkeypatch.setattr(sys, "executable", executable)
    monkeypatch.setattr(pictures, "Popen", lambda *_, **__: pytest.fail("It was started."))
    made = Pictures()
    with made.helped():
        assert made.order(drawing("a"))() == png(drawing("a"))


def test_each_picture_gets_its_own_place_and_a_late_failure_costs_no_other():
    def sections():
        titles = {"One": ["a", "bb"], "Two": [r"$\unknown$", "ccc"]}
        return {k: [page.figure(drawing(t), t) for t in each] for k, each in titles.items()}

    alone, helped = page.Page("A title"), page.Page("A title")
    with warnings.catch_warnings(action="ignore"):
        for title, blocks in sections().items():
            alone.add(title, blocks)
    with helped.pictures.helped(), pytest.warns(RuntimeWarning, match="“Two” is missing"):
        helped.add_all(sections())
    assert helped.report.html == alone.report.html
    assert [html.count("<figure>") for html in helped.report.html] == [2, 1]
