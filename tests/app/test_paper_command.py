"""`vepkernels paper`, from the command line to what its report says."""

import html
import re

import pytest

from vepkernels.app.cli import main

pytestmark = pytest.mark.filterwarnings("error")  # the warning of collisions too
FIGURES = [1, 2, 3, 6, 7, 8, 9, 10, 11, 12, 14, 15, 17, 18, 19, 20, 21, 22, 23]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    assert main(["paper", "--out", str(folder)]) == 0
    assert [path.name for path in folder.iterdir()] == ["report.html"]
    return html.unescape((folder / "report.html").read_text(encoding="utf-8"))


def test_every_figure_is_there_and_the_human_ones_are_called_simulated(report):
    titles = dict(re.findall(r">\s*Figure (\d+)( \(simulated\))?:", report))
    captions = re.findall(r"<figcaption.*?>(.*?)</figcaption>", report)
    assert list(map(int, titles)) == FIGURES
    for number, label, caption in zip(FIGURES, titles.values(), captions, strict=True):
        assert bool(label) == caption.startswith("Simulated data") == (number in (17, 18, 19))


def test_our_numbers_agree_with_the_papers(report):
    rows = re.findall(r"<tr>" + r"\s*<td>(.*)</td>" * 4, report)
    in_words = {
        "64 entries": lambda ours: ours == "64 the same",
        "no crossing": lambda ours: ours in ("none", "(0,1)"),
        "positive": lambda ours: float(ours) > 0,
        "negative": lambda ours: float(ours) < 0,
    }
    assert len(rows) == 25
    for _, quantity, paper, ours in rows:
        if paper in in_words:
            assert in_words[paper](ours), quantity
        elif "noise" in quantity:
            tolerance = 0.002 if "Reconstruction" in quantity else 0.05 * float(paper)
            for value in ours.split(" to "):
                assert float(value) == pytest.approx(float(paper), abs=tolerance), quantity
        else:
            assert ours == paper, quantity


def test_an_earlier_report_is_kept(report, tmp_path, capsys):
    (tmp_path / "report.html").write_text(report, encoding="utf-8")
    assert main(["paper", "--out", str(tmp_path)]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == report
