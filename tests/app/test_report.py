"""What a participant's report says and draws, and how it reads on a laptop."""

import re
from dataclasses import replace
from html import unescape
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import vepkernels as vk
from tests.helpers.browser import chromium, opened
from tests.helpers.results import CYCLE, EIGHT, SFREQ, STEP, condition, results_of
from tests.helpers.systems import make_raw
from vepkernels.app.participant.results import ConditionResult, ContrastResult, Response
from vepkernels.app.report import page, pictures
from vepkernels.app.report.findings.own import on_extrapolation, on_gain
from vepkernels.app.report.findings.participant import findings, headlines
from vepkernels.app.report.methods import methods
from vepkernels.app.report.participant import participant_outline, write_report
from vepkernels.core.errors import MutualDoubtWarning

FIELD = np.array([0.1, 0.2, 0.2, 0.3, 0.8, 0.8, 1.0, 0.5])
WAVE = 1e-6 * np.sin(np.linspace(0, 2 * np.pi, 12, endpoint=False))
BOTH = vk.Stimulus([[0, 0], [1, 1]], step=STEP, names=["a", "b"], history="cyclic")


def interacting(name, mutual, seed):
    """Two inputs with responses of 10 µV, and a mutual one of so many, all with one field."""
    rng = np.random.default_rng(seed)
    states = rng.integers(0, 2, (600, 2))
    shown = vk.Stimulus(states, step=STEP, names=["a", "b"], trials=np.arange(600) // 50)
    sizes = 10 * states.sum(axis=1) + mutual * states.prod(axis=1)
    data = FIELD[:, None, None] * sizes[:, None] * WAVE + rng.normal(0, 2e-6, (8, 600, 12))
    raw = make_raw(data, SFREQ, EIGHT).set_montage("spherical_1020")
    model = {"memory": 2, "order": 2}
    kernels = vk.fit_kernels(raw, shown, **model, errors=True)
    test = vk.interaction_test(raw, shown, **model, method="pooled", n_permutations=200, rng=0)
    responses = [Response("both", kernels.reconstruct(BOTH))]
    return ConditionResult(name, kernels, responses=responses, interaction=test)


@pytest.fixture(scope="module")
def results():
    found = results_of(interacting("Near", 8, 0), interacting("Far", 0, 1))
    found.spatial_filter = vk.self_filter([one.kernels for one in found.conditions])
    return found


@pytest.fixture
def drawn(monkeypatch):
    """Lay out a section, and give its text and figures. None is turned into pixels."""
    figures = []
    monkeypatch.setattr(pictures, "png", lambda figure, box: figures.append(figure) or b"")

    def section(results, title):
        figures.clear()
        report = page.Page("Simulated")
        report.add(title, participant_outline(results)[title])
        return unescape("".join(report.report.html)), list(figures)

    return section


def colour_limits(*figures):
    return {image.get_clim() for one in figures for ax in one.axes for image in ax.images}


def test_the_opening_shows_each_mutual_group_through_one_filter_on_one_scale(results, drawn):
    _, (figure,) = drawn(results, "Findings")
    grid = np.reshape(figure.axes[:6], (2, 3))
    for (whole, part, scalp), one, size in zip(grid, results.conditions, (8, 0), strict=True):
        predicted = one.responses[0].reconstruction
        assert_allclose(whole.lines[0].get_ydata(), 1e6 * predicted["all"].get_data("Oz")[0])
        curve = part.lines[0].get_ydata()
        assert_allclose(curve, 1e6 * results.spatial_filter.filters[0] @ predicted["mutual"].data)
        assert_allclose(curve, 1e6 * size * np.r_[0 * WAVE, WAVE], atol=1.2)
        assert part.get_title("right").startswith("found" if size else "not detected")
        assert part.collections and scalp.images  # the band and the map
    for column in grid.T[:2]:
        assert len({(ax.get_xlim(), ax.get_ylim()) for ax in column}) == 1
    assert len(colour_limits(figure)) == 1


def test_the_findings_lead_with_sizes_and_bound_what_is_not_found(results):
    near, far = headlines(results)
    assert near.startswith("Near: At Oz, the main peak (B01 K1) is -10 µV at 38 ms for a, +10 µV")
    assert re.search(r"a mutual response \(pooled p = 0.00\d\). At Oz it reaches -[78]", near)
    far = far.partition("No mutual response was detected (pooled p = ")[2]
    bound, whole = map(float, re.findall(r"([\d.]+) µV", far))
    assert 0 < bound < 0.8 and whole == pytest.approx(20 / 2, rel=0.05)  # a sine for half the time
    whole_text = " ".join(findings(results))
    gain = float(
        re.search(r"ratio is ([\d.]+) times that at Oz", on_gain(results.spatial_filter))[1]
    )
    assert gain == pytest.approx(np.linalg.norm(FIELD), rel=0.15)  # in independent noise
    assert "Of all sensors and times, it is clearest at Oz" in whole_text
    assert "pooled over sensors and time. A pointwise test located them" in methods(results)


def test_a_caution_reaches_the_first_screen_once(results, drawn):
    caution = "Part of the mutual response may be a self response: they collide. Do this."
    first = replace(results.conditions[0], cautions=[MutualDoubtWarning(caution, "they collide")])
    warned = replace(results, conditions=[first], notes=[f"Near: {caution}", "Near: Another."])
    assert "may be a self response, because they collide" in headlines(warned)[1]
    text, _ = drawn(warned, "Findings")
    assert text.count(caution) == text.count("Near: Another.") == 1


def test_a_picked_sensor_is_said_to_be_picked(results):
    assert "Oz was picked as the sensor that the kernels fit best" in findings(results)[-1]
    named = results_of(*results.conditions)
    named.config.report.sensor = "Oz"
    assert not any("was picked" in text for text in findings(named))


def test_a_contrast_has_its_ratio_with_an_interval_and_a_map_of_the_difference(results, drawn):
    pair = results.conditions[0], interacting("Middle", 4, 2)
    sides = tuple(one.responses[0].reconstruction for one in pair)
    found, test = results_of(*pair), vk.contrast(*sides, method="pooled", rng=0)
    found.contrasts.append(ContrastResult(("Near", "Middle"), "mutual", "both", sides, test))
    ratio, lower, upper = map(float, re.findall(r"\d[\d.]*(?![\d%])", headlines(found)[2])[:3])
    assert lower < 2 < upper < 3 and lower < ratio < upper
    _, (_, maps) = drawn(found, "Contrasts")
    near, middle, change = np.reshape(
        [image.get_array() for ax in maps.axes for image in ax.images], (3, -1)
    )
    assert_allclose(change, near - middle, atol=1e-9)
    assert len(colour_limits(maps)) == 1


def test_conditions_share_times_and_scales(results, drawn):
    _, (near, far, difference) = drawn(results, "Maps")
    assert [ax.get_title() for ax in near.axes] == [ax.get_title() for ax in far.axes]
    assert len(colour_limits(near, far)) == 1
    assert "Near − Far" in [text.get_text() for ax in difference.axes for text in ax.texts]
    _, (near, far, _) = drawn(results, "Is there a mutual response?")
    assert len(colour_limits(near, far)) == 2  # that of the colours, and the greys behind them
    _, (gallery,) = drawn(results, "Slices")
    for line, one in zip(gallery.axes[1].lines, results.conditions, strict=True):
        assert_allclose(line.get_ydata(), 1e6 * one.kernels.get_slice([[0], []]).get_data("Oz")[0])


@pytest.mark.parametrize(
    ("rests", "mapped"), [(False, ["all"]), (True, ["a", "b", "all less the\nbias"])]
)
def test_an_extrapolated_bias_is_named_and_what_it_swamps_is_not_mapped(drawn, rests, mapped):
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (450, 2))
    states = np.stack([bits, 1 - bits], axis=1).reshape(-1, 2)  # no state lasts three steps
    states[rng.random(900) < 0.02] = 1
    shown = vk.Stimulus(states, step=STEP, names=["a", "b"])
    data = states.sum(axis=1)[:, None] + rng.normal(size=(8, 900, 3))
    raw = make_raw(1e-6 * data, 3 / STEP, EIGHT).set_montage("spherical_1020")
    kernels = vk.fit_kernels(raw, shown, memory=16, order=1, errors=True)
    asked = [[1, 1]] + [[0, 0]] * 40 if rests else states[:20]
    predicted = kernels.reconstruct(vk.Stimulus(asked, names=["a", "b"], history="cyclic"))
    found = results_of(ConditionResult("Fast", kernels, responses=[Response("new", predicted)]))
    assert "extrapolation" in on_extrapolation(found.conditions[0].responses[0])
    assert "extrapolation" not in " ".join(headlines(found))
    _, (maps,) = drawn(found, "Maps")
    labels = [text.get_text() for ax in maps.axes for text in ax.texts]
    assert [label for label in labels if label != "mutual"] == mapped
    own, whole = (predicted.get_standard_error(group).data.mean() for group in ("a", "all"))
    assert whole > 3 * own if rests else own > 3 * whole


def test_the_methods_state_the_cleaning_and_the_nuisance_terms(results):
    first = results.conditions[0]
    kernels = replace(first.kernels, nuisance={"drift": 0, "mains": 50.0})
    found = results_of(replace(first, kernels=kernels))
    plain = methods(results)
    found.config.cleaning.l_freq, found.config.cleaning.notch = 0.5, [50, 100]
    text = methods(found)
    for part in ("high-pass at 0.5 Hz, notch at 50 and 100 Hz", "degree 0", "mains at 50 Hz"):
        assert part in text and part not in plain


def test_the_first_screen_of_a_laptop_holds_the_result(results, tmp_path):
    cycle = vk.Stimulus(CYCLE, step=STEP, names=["a", "b"], history="cyclic")
    conditions = [
        replace(one, responses=[*one.responses, Response("long", one.kernels.reconstruct(cycle))])
        for one in results.conditions
    ]
    whole = participant_outline(replace(results, conditions=conditions))
    report = page.Page("Simulated")
    report.add("Findings", whole["Findings"])
    report.save(tmp_path / "report.html")
    with chromium() as browser, opened(browser, tmp_path / "report.html", 1366, 768) as shown:
        picture, words = (
            shown.locator(f".vk-beside {x}").first.bounding_box() for x in ("img", "ul")
        )
        assert max(box["y"] + box["height"] for box in (picture, words)) < 740
        assert picture["x"] + picture["width"] <= words["x"] and picture["width"] > 650
        assert shown.evaluate("document.documentElement.scrollWidth") <= 1366
        for name in ("long", "both"):
            shown.select_option(".vk-choice select", name)
            assert shown.get_attribute("[data-name]:visible", "data-name") == name
            assert shown.locator("figure:visible").count() == 1


@pytest.mark.parametrize("kind", ["svg", "pdf"])
def test_figures_are_written_with_editable_text(results, tmp_path, kind):
    write_report(results_of(*results.conditions, figures=kind, brief=True), tmp_path / "r.html")
    (path,) = (tmp_path / "figures").iterdir()
    assert path.name == f"01_findings-both.{kind}"
    if kind == "svg":
        texts = ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")
        assert {"Near", "Far", "Response at Oz"} <= {text.text for text in texts}
    else:
        assert b"/FontFile2" in path.read_bytes() and b"/Type3" not in path.read_bytes()


def test_every_kind_of_result_goes_into_a_users_report(results, monkeypatch):
    monkeypatch.setattr(pictures, "png", lambda figure, box: b"")
    one, near, far = condition(sensors=["Oz", "O1"], montage=None), *results.conditions
    comparison = one.responses[0].comparison
    shown = vk.design_stimulus(2, memory=2, step=0.1, repeats=6)
    raw = vk.LNSystem([[0.5, 0.3, 0.2]] * 2, k=0.5, sfreq=100).record(
        shown, gain=[1, 2], noise=0.1, rng=0
    )
    sides = [each.responses[0].reconstruction for each in (near, far)]
    periodic = vk.Stimulus([[0, 0], [1, 1]] * 20, step=0.1)
    people = [condition(sensors=["Oz"], montage=None, seed=n, errors=False) for n in range(6)]
    given = [
        one.kernels,
        comparison,
        comparison.reconstruction,
        comparison.reconstruction["mutual"],
        near.interaction,
        results.spatial_filter,
        vk.contrast(*sides, n_permutations=100, rng=0),
        vk.cross_validate(raw, shown, memory=[1, 2], order=[1, 2], folds=2),
        vk.reliable_components(raw, shown, n_components=1, memory=2),
        vk.harmonics(comparison),
        vk.measure_peaks(one.kernels, {"P1": (0.0, 0.05)}),
        vk.average_cycles(raw, periodic),
        vk.cluster_test([each.responses[0].reconstruction for each in people], rng=0),
        vk.phasor_test(np.exp(1j * np.arange(8)) + 2),
        vk.assess_design(shown, memory=2),
        shown,
        comparison.to_data_frame(),
    ]
    report = mne.Report(verbose="error")
    for result in given:
        vk.add_to_report(report, result, tags="ours")
    assert len(report.html) == len(given) and report.tags == ("ours",)
    assert all("<figure>" in html for html in report.html[:13])
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"report": "report.html"}, "mne.Report"),
        ({"result": np.ones(3)}, "not a result"),
        ({"tags": ["two words"]}, "without spaces"),
        ({"title": 3}, "text"),
    ],
)
def test_what_cannot_be_added_is_refused(arguments, message):
    with pytest.raises(vk.InputError, match=message):
        vk.add_to_report(**{"report": mne.Report(verbose="error"), "result": BOTH} | arguments)


def test_the_papers_figures_are_a_column_wide_and_on_one_scale(results):
    figures = vk.plot_conditions(results, show=False)
    assert list(figures) == ["Near, both", "Far, both"]
    assert len({ax.get_ylim() for figure in figures.values() for ax in figure.axes[2:]}) == 1
    for figure, one in zip(figures.values(), results.conditions, strict=True):
        mutual = one.responses[0].reconstruction["mutual"].get_data("Oz")[0]
        assert_allclose(figure.axes[8].lines[0].get_ydata(), 1e6 * mutual)
    inked = figure.get_tightbbox()
    assert figure.get_figwidth() == 3.5 and 0 <= inked.x0 < inked.x1 <= 3.5
    for bad in ({"width": 89}, {"picks": "Iz"}, {"axes": [None]}):
        with pytest.raises(vk.InputError):
            vk.plot_conditions(results, **bad)


def test_the_report_says_what_was_filtered_and_projected_and_which_edge(tmp_path, drawn):
    states = np.random.default_rng(0).integers(0, 2, 300)
    data = FIELD[:, None, None] * states[:, None] * WAVE
    data[0] = 1 - np.isin(np.arange(300), [10, 150])[:, None]  # a line that rests high
    raw = make_raw(data, SFREQ, ["STI", *EIGHT[1:]])
    raw.set_channel_types({"STI": "stim"}, on_unit_change="ignore")
    raw.set_eeg_reference(projection=True).save(tmp_path / "a_raw.fif")
    rows = (f"{n * STEP},{n // 150},{states[n]}" for n in range(10, 290))
    (tmp_path / "a.csv").write_text("onset,trial,a\n" + "\n".join(rows))
    run = {"recording": tmp_path / "a_raw.fif", "log": tmp_path / "a.csv", "trigger": 1}
    found = vk.run_participant(
        {
            "model": {"memory": 2},
            "cleaning": {"h_freq": 60},
            "statistics": {"errors": False, "cross_validation": False},
            "conditions": [{"name": "A", "runs": [run]}],
        }
    )
    for text in (methods(found), drawn(found, "Timing and data quality")[0]):
        assert re.search("low-pass (at )?60 Hz", text) and "Average EEG reference" in text
        assert "falling edge" in text
    assert tmp_path.name not in drawn(found, "Settings and versions")[0]
