"""The explorer in a browser. What it draws is read back through its own ticks and colour bar."""

import re
import warnings
from contextlib import contextmanager
from types import SimpleNamespace
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.browser import chromium, opened
from tests.helpers.results import CYCLE, EIGHT, N_POINTS, SFREQ, STEP, condition, results_of
from tests.helpers.systems import make_raw
from vepkernels.app.participant.pipeline import stimulus_for
from vepkernels.app.participant.result_tables import read_table
from vepkernels.app.participant.results import ConditionResult, Response
from vepkernels.app.report.explorer import explorer
from vepkernels.app.report.explorer import kernels as packed_kernels
from vepkernels.app.report.explorer import responses as packed_responses
from vepkernels.app.report.page import Page
from vepkernels.app.report.participant import write_report
from vepkernels.app.report.responses import reported_groups
from vepkernels.stimulus.design.cycles import flicker_cycle

ODD = "</script><!--<img src=x onerror=alert(1)> &amp; \"a\" 'b' $x_$ {{1}} Größe"
OWN = "your own"

READ_ROWS = """rows => rows.map(row => ({
    name: row.querySelector("b").textContent,
    value: row.querySelector("output").textContent,
    margin: row.querySelector("small").textContent,
    ticks: [...row.querySelectorAll(".vk-tick")].map(t => [t.textContent, +t.getAttribute("y")]),
    cursor: +row.querySelector(".vk-cursor").getAttribute("x1"),
    paths: [".vk-reconstructed", ".vk-measured", ".vk-band"]
        .map(kind => row.querySelector(kind)?.getAttribute("d")),
}))"""
READ_COLOURS = """(canvas, points) => points.map(([x, y]) => {
    const box = canvas.getBoundingClientRect(), scale = canvas.width / box.width;
    const at = [(x - box.x) * scale, (y - box.y) * scale].map(Math.floor);
    return [...canvas.getContext("2d").getImageData(...at, 1, 1).data];
})"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def explore(browser, tmp_path):
    @contextmanager
    def explore(*conditions, sensor="Oz", size=(1400, 1200)):
        report = Page("Simulated")
        report.add("Explorer", explorer(results_of(*conditions, sensor=sensor)))
        report.save(tmp_path / "report.html")
        with opened(browser, tmp_path / "report.html", *size) as page:
            page.wait_for_selector(".vk-row")
            yield page

    return explore


@pytest.fixture(scope="module")
def pair():
    first, second = condition("A"), condition("B", seed=1, bads=["O1"], lacking=["T8"])
    pulse = vk.Stimulus([[1, 0], [0, 0], [0, 0]], step=STEP, names=["a", "b"], history="rest")
    first.responses.append(Response("pulse", first.kernels.reconstruct(pulse)))
    return first, second


def number(text):
    return float(text.replace("−", "-").removeprefix("± ").split()[0])


def pick(page, **choices):
    for name, value in choices.items():
        page.select_option(f".vk [name={name}]", value=value)


def type_steps(page, *patterns, name="steps"):
    for number, pattern in enumerate(patterns):
        field = page.locator(f"[name={name}]").nth(number)
        field.fill(pattern)
        field.press("Enter")


def own(kernels, states, history="cyclic"):
    """What the page should compute for a stimulus of the reader's own."""
    return Response(OWN, kernels.reconstruct(stimulus_for(kernels, states, history)))


def saved(page, kind):
    with page.expect_download() as download:
        page.click(f"[name={kind}]")
    return download.value.path()


def sample(page):
    return int(page.input_value("[name=time]"))


def centres(page):
    """The pixel of each sensor on the head, by name."""
    return dict(
        page.eval_on_selector_all(
            ".vk-sensor",
            """all => all.map(dot => { const box = dot.getBoundingClientRect();
            return [dot.textContent, [box.x + box.width / 2, box.y + box.height / 2]] })""",
        )
    )


def time_axis(page):
    """The line from a plot's pixels to milliseconds."""
    ticks = page.eval_on_selector_all(
        ".vk-axis .vk-tick", "all => all.map(t => [+t.getAttribute('x'), +t.textContent])"
    )
    return np.poly1d(np.polyfit(*np.transpose(ticks), 1))


def drawn_rows(page):
    """Each row by name, with its paths as (milliseconds, values)."""
    to_time, rows = time_axis(page), page.eval_on_selector_all(".vk-row", READ_ROWS)
    for row in rows:
        line = np.polyfit([y for _, y in row["ticks"]], [number(t) for t, _ in row["ticks"]], 1)
        assert line[0] < 0  # positive is up
        row |= {"per_pixel": -line[0], "cursor": to_time(row["cursor"])}
        for kind, path in zip(("curve", "measured", "band"), row["paths"], strict=True):
            row[kind] = None
            if path:
                x, y = np.array(re.findall(r"[ML](\S+) ([-\d.]+)", path), float).T
                row[kind] = to_time(x), np.polyval(line, y)
    return {row["name"]: row for row in rows}


def check_path(drawn, expected, row, n_roundings=1):
    tolerance = n_roundings * np.abs(expected).max() / 300 + 0.01 * row["per_pixel"]
    np.testing.assert_allclose(drawn[1], expected, atol=tolerance, rtol=0)


def check_printed(text, expected, n_digits=0.5001):
    """Right to the last digit."""
    digits, exponent = re.search(r"\d+\.?(\d*)e?(\d*)", text).groups()
    decimals = len(digits) - int(exponent or 0)
    assert number(text) == pytest.approx(expected, abs=n_digits * 10**-decimals)


def check_curves(page, response, sensor, coding="B01", scale=1e6, bands=True, n_times=None):
    rows, now, predicted = drawn_rows(page), sample(page), response.codings[coding]
    assert page.inner_text(".vk-title b") == sensor
    assert len({row["per_pixel"] for row in rows.values()}) == 1

    def at_sensor(evoked):
        return scale * evoked.data[evoked.ch_names.index(sensor), :n_times]

    digits = 1 if response.name == OWN else 0.5001  # the page's own sums gather some rounding
    is_measured = response.measured and sensor in response.measured.ch_names
    for group in reported_groups(predicted):
        row, evoked = rows[group], predicted[group]
        np.testing.assert_allclose(row["curve"][0], 1e3 * evoked.times[:n_times], atol=0.1)
        assert row["cursor"] == pytest.approx(1e3 * evoked.times[now], abs=0.01)
        check_path(row["curve"], at_sensor(evoked), row)
        check_printed(row["value"], at_sensor(evoked)[now], digits)
        if bands:
            lower, upper = map(at_sensor, predicted.confidence_band(group))
            check_path(row["band"], np.append(upper, lower[::-1]), row, n_roundings=2)
            if row["margin"].startswith("±"):
                check_printed(row["margin"], (upper - lower)[now] / 2, digits)
            else:
                shown = [number(limit) for limit in row["margin"].split(" to ")]
                assert shown == pytest.approx([lower[now], upper[now]], abs=0.02 * np.ptp(upper))
        else:
            assert (row["band"], row["margin"]) == (None, "")
        if is_measured:
            check_path(row["measured"], at_sensor(response.measured), row)
        else:
            assert row["measured"] is None
    if is_measured:
        check_printed(rows["measured"]["value"], at_sensor(response.measured)[now])
    return rows


def mapped(page, points, canvas=".vk-head canvas"):
    """The values that a map's colours stand for at some pixels; NaN where it is blank."""
    colours = np.array(page.eval_on_selector(canvas, READ_COLOURS, list(points)))
    low, high = map(number, page.locator(".vk-bar span").all_inner_texts())
    bar = page.eval_on_selector(
        ".vk-bar canvas", "c => [...c.getContext('2d').getImageData(0, 0, c.width, 1).data]"
    )
    bar = np.reshape(bar, (-1, 4))
    assert bar[0, 2] > bar[0, 0] and bar[-1, 0] > bar[-1, 2]  # blue to red
    nearest = np.abs(colours[:, None] - bar).sum(axis=2).argmin(axis=1)
    return np.where(colours[:, 3], np.linspace(low, high, len(bar))[nearest], np.nan)


def check_map(page, evoked):
    places = centres(page)
    names = [name for name in evoked.ch_names if name in places]
    expected = 1e6 * evoked.get_data(names)[:, sample(page)]
    # A pixel's middle lies a little way towards the next sensor.
    tolerance = 0.08 * np.abs(expected).max() + 0.05
    np.testing.assert_allclose(mapped(page, map(places.get, names)), expected, atol=tolerance)


def test_clicks_and_lists_show_the_numbers_of_python(explore, pair):
    with explore(*pair) as page:
        rows = check_curves(page, pair[0].responses[0], "Oz")
        assert list(rows) == ["bias", "a", "b", "mutual", "all", "measured"]
        assert re.fullmatch(r"−?\d\.\d{2,3} µV", rows["all"]["value"])
        page.mouse.click(*centres(page)["T7"])
        scales = {rows["all"]["per_pixel"]}
        for one in pair:
            for response in one.responses:
                for coding in ("B1m1", "B01"):
                    pick(page, condition=one.name, response=response.name, coding=coding)
                    scales.add(check_curves(page, response, "T7", coding)["all"]["per_pixel"])
        assert len(scales) == 1
        response = pair[1].responses[0]
        curves = [e.get_data("T7")[0] for e in (response.measured, response.reconstruction["all"])]
        assert f"r = {np.corrcoef(curves)[0, 1]:.3f}" in page.inner_text(".vk-title")


def test_dragging_moves_the_time_and_the_maps(explore, pair):
    response = pair[0].responses[0]
    with explore(*pair) as page:
        box, to_time = page.locator(".vk-row .vk-plot").first.bounding_box(), time_axis(page)
        page.mouse.move(box["x"] + 100, box["y"] + 20)
        page.mouse.down()
        for milliseconds, expected in [(125, 30), (37.5, 9), (-30, 0), (270, 59), (200, 48)]:
            page.mouse.move(box["x"] + (to_time - milliseconds).roots[0], box["y"] + 150)
            assert sample(page) == expected
            assert page.inner_text("[name=now]") == f"{1e3 * expected / SFREQ:.1f} ms"
            check_map(page, response.reconstruction["all"])
        page.mouse.up()
        page.mouse.move(box["x"] + 100, box["y"] + 20)
        assert sample(page) == 48
        slider = page.locator("[name=time]").bounding_box()
        page.mouse.click(box["x"] + (to_time - 100).roots[0], slider["y"] + slider["height"] / 2)
        assert sample(page) == 24
        check_curves(page, response, "Oz")
        for name, evoked in {**response.reconstruction, "measured": response.measured}.items():
            page.click(f".vk-row button[title={name}]")
            assert page.inner_text(".vk-caption") == f"{name} at 100.0 ms"
            check_map(page, evoked)
            pictures = page.eval_on_selector_all(
                f".vk-head canvas, .vk-row:has([title={name}]) canvas",
                "all => all.map(canvas => canvas.toDataURL())",
            )
            assert pictures == pictures[:1] * 2


def test_the_stimulus_is_drawn_on_the_same_time_axis(explore, pair):
    with explore(*pair) as page:
        to_time = time_axis(page)
        paths = page.eval_on_selector_all(".vk-states", "all => all.map(p => p.getAttribute('d'))")
        for path, states in zip(paths, np.transpose(CYCLE), strict=True):
            y, ends = np.array(re.findall(r"V([\d.]+)H([\d.]+)", path), float).T
            np.testing.assert_allclose(to_time(ends), [50, 100, 150, 200, 250], atol=0.01)
            np.testing.assert_array_equal(y < y.max(), states)
        assert page.locator(".vk-input .vk-name").all_inner_texts() == ["a", "b"]


def test_the_nose_is_up_and_left_is_left(explore, pair):
    with explore(*pair) as page:
        at = centres(page)
        assert at["T7"][0] < at["O1"][0] < at["Cz"][0] < at["O2"][0] < at["T8"][0]
        assert at["Fz"][1] < at["Cz"][1] < at["Pz"][1] < at["Oz"][1]
        nose = page.locator(".vk-head .vk-outline").nth(1).bounding_box()
        assert nose["y"] + nose["height"] < at["Fz"][1]
        assert page.locator(".vk-head text", has_text="left").bounding_box()["x"] < at["Cz"][0]


def test_128_sensors_lie_where_the_other_maps_have_them(explore):
    names = [f"E{n}" for n in range(1, 129)]
    one = condition(sensors=names, montage="GSN-HydroCel-128", errors=False)
    image, _ = mne.viz.plot_topomap(np.zeros(128), one.kernels.info, contours=0, show=False)
    theirs = np.asarray(image.axes.collections[0].get_offsets()) * [1, -1]
    plt.close("all")
    with explore(one, sensor="E75") as page:
        ours = np.array(list(centres(page).values()))
        ours, theirs = ((xy - xy.mean(axis=0)) / xy[:, 0].std() for xy in (ours, theirs))
        np.testing.assert_allclose(ours, theirs, atol=0.005)
        for name in ("E1", "E70", "E128"):
            page.mouse.click(*centres(page)[name])
            check_curves(page, one.responses[0], name, bands=False)


def test_keyboard_and_play(explore, pair):
    with explore(*pair) as page:
        page.focus(".vk-head")
        for key, sensor in [("Up", "Pz"), ("Up", "Cz"), ("Left", "T7"), ("Left", "T7")]:
            page.keyboard.press(f"Arrow{key}")
            assert page.inner_text(".vk-title b") == sensor
        page.keyboard.press("Tab")
        page.keyboard.type("T8")  # elsewhere in an MNE report, T hides everything
        assert page.is_checked("#selectAllTagsCheckboxLabel input")
        for key in ("Tab", "Enter", "Tab", "Enter"):
            page.keyboard.press(key)
        page.focus("[name=time]")
        for key in ("Home", "ArrowRight", "ArrowRight"):
            page.keyboard.press(key)
        assert page.inner_text(".vk-caption") == "a at 8.3 ms"
        check_curves(page, pair[0].responses[0], "T8")
        page.click("[name=play]")
        page.wait_for_function("document.querySelector('[name=time]').value > 2")
        page.click("[name=play]")
        assert page.inner_text("[name=play]") == "Play"
        check_curves(page, pair[0].responses[0], "T8")


def test_the_scale_fits_what_is_asked(explore, pair):
    every = [r for one in pair for r in one.responses]
    groups = [e for r in every for coded in r.codings.values() for e in coded.values()]
    groups += [r.measured for r in every if r.measured]
    peaks = {
        "everything": max(np.nanmax(np.abs(e.data)) for e in groups),
        "sensor": max(np.abs(e.get_data("Oz")).max() for e in groups),
        "row": max(np.nanmax(np.abs(r.reconstruction["bias"].data)) for r in every),
    }
    with explore(*pair) as page:
        page.click(".vk-row button[title=bias]")
        for scale, peak in peaks.items():
            pick(page, scale=scale)
            assert 0.999 <= number(page.inner_text(".vk-bar span >> nth=1")) / (1e6 * peak) < 1.1
            check_curves(page, every[0], "Oz")


def test_bad_and_unmeasured_sensors_show_nothing_made_up(explore, pair):
    response = pair[1].responses[0]
    with explore(*pair) as page:
        pick(page, condition="B")
        page.mouse.click(*centres(page)["O1 (bad)"])
        assert "is bad" in page.inner_text(".vk-title")
        assert page.locator(".vk-curve, .vk-band").count() == 0
        assert {row["value"] for row in drawn_rows(page).values()} == {"–"}
        check_map(page, response.reconstruction["all"])
        page.mouse.click(*centres(page)["T8"])
        assert "not measured at this sensor" in page.inner_text(".vk-title")
        assert check_curves(page, response, "T8")["measured"]["value"] == "–"
        page.click(".vk-row button[title=measured]")
        check_map(page, response.measured)
        assert np.isnan(mapped(page, [centres(page)["T8"]]))


def test_one_input_without_positions_or_measurement(explore):
    one = condition(montage=None, inputs=["a"], cycle=[[1], [0]], lacking=EIGHT)
    with explore(one) as page:
        assert page.locator(".vk canvas:visible").count() == 0
        page.click("[name=sensor] option[value=T8]")
        assert list(check_curves(page, one.responses[0], "T8")) == ["bias", "a", "all"]
        assert "not measured" in page.inner_text(".vk-title")


def test_conditions_with_other_sensors_and_units(explore):
    midline = ["Fz", "Cz", "Pz", "Oz", "field"]  # on one line, and one without a place
    second = condition("B", sensors=midline, types={"field": "mag"})
    with explore(condition(), second) as page:
        pick(page, sensor="T7", condition="B")
        assert "no sensor T7" in page.inner_text(".vk-notes")
        check_curves(page, second.responses[0], "Fz")
        pick(page, sensor="field")
        rows = check_curves(page, second.responses[0], "field", scale=1e15)
        assert rows["all"]["value"].endswith(" fT")
        check_map(page, second.responses[0].reconstruction["all"])


def test_volterra_kernels_have_one_coding(explore):
    one = condition(coding="Volterra", order=1, lacking=EIGHT)
    graded = vk.GradedStimulus([[0.5, 0.2], [0, 1]], step=STEP, names=["a", "b"], history="rest")
    one.responses = [Response("graded", one.kernels.reconstruct(graded))]
    with explore(one) as page:
        assert page.locator("[name=coding] option").all_inner_texts() == ["Volterra"]
        check_curves(page, one.responses[0], "Oz", "Volterra")
        type_steps(page, "0.25 0 1", "1, 0.5")
        states = [[0.25, 1], [0, 0.5], [1, 0]]
        check_curves(page, own(one.kernels, states, "rest"), "Oz", "Volterra")
        assert "go beyond" not in page.inner_text(".vk-alert")
        type_steps(page, "2")
        assert "levels of a go beyond those shown" in page.inner_text(".vk-alert")


def test_many_inputs_are_summed_and_one_can_be_chosen(explore):
    rng, names = np.random.default_rng(0), [f"patch {n}" for n in range(241)]
    shown = vk.Stimulus(rng.integers(0, 2, (600, 241)), step=STEP, names=names)
    raw = make_raw(shown.states @ rng.normal(0, 1e-6, (2, 241, N_POINTS)), SFREQ, ["Oz", "Pz"])
    kernels = vk.fit_kernels(raw, shown, memory=1, order=1)
    predicted = kernels.reconstruct(vk.Stimulus(shown.states[:3], step=STEP, names=names))
    response = Response("three steps", predicted)
    with explore(ConditionResult("A", kernels, responses=[response])) as page:
        rows = check_curves(page, response, "Oz", bands=False)
        assert list(rows) == ["bias", "241 inputs, summed", "patch 0", "all"]  # no mutual slice
        summed = 1e6 * sum(predicted[name].data[0] for name in names)
        check_path(rows["241 inputs, summed"]["curve"], summed, rows["all"])
        assert "1 of 241 inputs" in page.inner_text(".vk-notes")
        pick(page, input="patch 200")
        row = drawn_rows(page)["patch 200"]
        assert np.ptp(predicted["patch 200"].data[0]) > 0
        check_path(row["curve"], 1e6 * predicted["patch 200"].data[0], row)
        pick(page, history="cyclic")
        type_steps(page, "10", "011")
        states = np.tile([[0], [1], [1]], (2, 241))
        states[:, 200] = [1, 0] * 3
        for coding, coded in own(kernels, states).codings.items():
            pick(page, coding=coding)
            row = drawn_rows(page)["patch 200"]
            check_path(row["curve"], 1e6 * coded["patch 200"].data[0], row)
            check_curves(page, own(kernels, states), "Oz", coding, bands=False)


def test_the_band_of_regularized_kernels_lies_around_least_squares(explore):
    one = condition(method="regularized")
    shrunk, plain = (x.responses[0].reconstruction for x in (one, condition()))
    assert np.abs(shrunk["mutual"].data - plain["mutual"].data).max() > 1e-7
    limits = [side.confidence_band("mutual")[0].data for side in (shrunk, plain)]
    np.testing.assert_allclose(*limits)
    with explore(one) as page:
        check_curves(page, one.responses[0], "Oz")
        type_steps(page, "110", "011")
        check_curves(page, own(one.kernels, [[1, 0], [1, 1], [0, 1]]), "Oz")


def test_an_offset_is_stated_and_sets_no_scale(explore):
    plain, one = condition(), condition()
    one.kernels.estimate.values[:, 0] += 0.02
    one.responses[0].measured.data -= 0.01
    level = 1e6 * plain.kernels.to_coding("B1m1").get_slice("bias").get_data("Oz").mean()
    whole = 1e6 * plain.responses[0].reconstruction["all"].get_data("Oz")[0] - level
    with explore(one) as page:
        row = drawn_rows(page)["all"]
        check_path(row["curve"], whole, row)
        assert row["measured"][1].mean() == pytest.approx(whole.mean(), abs=0.02)
        assert np.ptp(whole) / row["per_pixel"] > 20
        assert f"offset, here of {round(2e4 + level, -1):.0f} µV" in page.inner_text(".vk-notes")
        pick(page, response=OWN)
        check_path(drawn_rows(page)["all"]["curve"], whole, row)
    figure = one.responses[0].comparison.plot("Oz", show=False)
    assert "less an offset of" in figure.get_suptitle()
    measured, reconstructed = (line.get_ydata() for line in figure.axes[-2].lines)
    np.testing.assert_allclose(reconstructed, whole, atol=1e-6)
    assert measured.mean() == pytest.approx(whole.mean())
    assert figure.axes[-2].get_ylim()[1] < 5 * np.abs(whole).max()


@pytest.mark.parametrize(
    ("limit", "share", "is_whole"),
    [("_MOST_BYTES", 0.9, True), ("_MOST_BYTES", 0.2, False), ("_MOST_VALUES", 0.2, False)],
)
def test_what_is_too_large_loses_its_bands_then_its_end(
    explore, monkeypatch, limit, share, is_whole
):
    one = condition(cycle=np.random.default_rng(0).integers(0, 2, (100, 2)))
    most = share * len(packed_responses.pack(one.responses)[1])
    monkeypatch.setattr(packed_responses, limit, most)
    assert len(packed_responses.pack(one.responses)[1]) <= most * (1 if "BYTES" in limit else 2)
    with explore(one) as page:
        n_times, notes = int(page.get_attribute("[name=time]", "max")) + 1, page.inner_text(".vk")
        assert (n_times == 100 * N_POINTS) == is_whole
        assert "bands are left out" in notes
        assert (f"the first {n_times / SFREQ:.3g} s of 5 s" in notes) != is_whole
        check_curves(page, one.responses[0], "Oz", bands=False, n_times=n_times)


def test_it_is_redrawn_to_fit_the_window(explore, pair):
    with explore(*pair) as page:
        before = page.get_attribute(".vk-axis .vk-tick >> nth=-1", "x")
        page.set_viewport_size({"width": 700, "height": 900})
        page.wait_for_selector(f".vk-axis .vk-tick[x='{before}']", state="detached")
        check_curves(page, pair[0].responses[0], "Oz")
        assert page.eval_on_selector(".vk", "root => root.scrollWidth <= root.clientWidth")


@pytest.mark.parametrize(
    "model",
    [
        {"memory": 3, "order": None},
        {"memory": 3, "order": 2, "coding": "conventional"},
        {"memory": 3, "order": None, "coding": "B1m1", "slices": [((0, 1), (2,)), ((0,), ())]},
    ],
    ids=["full", "conventional", "not closed"],
)
def test_clicked_typed_and_periodic_stimuli_equal_reconstruct(explore, model):
    with warnings.catch_warnings(action="ignore"):  # few blocks show each state of the full model
        one = condition(lacking=EIGHT, **model)
    with explore(one) as page:
        lane = page.locator(".vk-input .vk-plot").nth(1).bounding_box()
        page.mouse.click(lane["x"] + (time_axis(page) - 175).roots[0], lane["y"] + 10)
        clicked = own(one.kernels, [[1, 0], [1, 1], [0, 1], [0, 1], [1, 1]])
        for coding in clicked.codings:
            pick(page, coding=coding)
            check_curves(page, clicked, "Oz", coding)
        check_map(page, clicked.codings[coding]["all"])
        pick(page, history="rest")
        type_steps(page, "1 0 1 1", "01")
        page.click("[name=longer]")
        typed = own(one.kernels, [[1, 0], [0, 1], [1, 0], [1, 0], [0, 0]], "rest")
        check_curves(page, typed, "Oz", coding)
        type_steps(page, "5 4", name="periods")
        pick(page, sensor="T7", coding="B01")
        check_curves(page, own(one.kernels, flicker_cycle([5, 4])), "T7")
        type_steps(page, "1", "1")  # shorter than the memory
        check_curves(page, own(one.kernels, [[1, 1]]), "T7")


def test_what_cannot_be_computed_is_refused_and_changes_nothing(explore, pair):
    with explore(*pair) as page:
        for name, text, words in [
            ("steps", "012", "Type 0"),
            ("periods", "7", "Give 2 periods"),
            ("periods", "2.5 4", "whole steps"),
            ("periods", "101 103", "10403 steps"),
        ]:
            type_steps(page, text, name=name)
            assert words in page.inner_text(".vk-alert")
        check_curves(page, pair[0].responses[0], "Oz")


def test_states_that_were_never_shown_are_marked(explore):
    """The input is never on twice running, but for the run-up, which is not fitted."""
    rng = np.random.default_rng(0)
    states = np.ravel([[1, 1], *([flash, 0] for flash in rng.integers(0, 2, 100))])[:, None]
    shown = vk.Stimulus(states, step=STEP, names=["a"], history="unknown")
    raw = make_raw(states @ rng.normal(0, 1e-6, (1, 1, N_POINTS)), SFREQ, ["Oz"])
    kernels = vk.fit_kernels(raw, shown, memory=3, order=1)
    periodic = stimulus_for(kernels, [[1], [1], [0], [0], [0]])
    runs = [SimpleNamespace(stimulus=shown), SimpleNamespace(stimulus=periodic)]  # one was fitted
    response = Response("pair", kernels.reconstruct(periodic))
    with explore(ConditionResult("A", kernels, runs, [response])) as page:
        assert "At 1 of 5 steps" in page.inner_text(".vk-alert")  # 0 1 1; but 1 1 0 was fitted
        left = float(re.match(r"M(\S+)", page.get_attribute(".vk-unseen", "d"))[1])
        assert time_axis(page)(left) == pytest.approx(50)
        type_steps(page, "10100")
        assert page.inner_text(".vk-alert") == ""


def test_large_kernels_keep_their_best_sensors_or_only_the_presets(explore, monkeypatch):
    one = condition()
    size = one.kernels.estimate.values[0].size
    monkeypatch.setattr(packed_kernels, "_MOST_KERNEL_VALUES", size)
    monkeypatch.setattr(packed_kernels, "_MOST_ERROR_VALUES", 0)
    with explore(one) as page:
        type_steps(page, "10", "11")
        check_curves(page, own(one.kernels, [[1, 1], [0, 1]]), "Oz", bands=False)
        pick(page, sensor="T7")
        assert page.locator(".vk-curve").count() == 0
        assert "computes only at Oz" in page.inner_text(".vk-notes")
    monkeypatch.setattr(packed_kernels, "_MOST_KERNEL_VALUES", size - 1)
    with explore(one) as page:
        assert not page.is_visible(".vk-editor")
        check_curves(page, one.responses[0], "Oz")


def test_another_condition_keeps_the_stimulus_or_says_that_it_cannot(explore, pair):
    third = condition("C", inputs=("a", "c"), lacking=EIGHT)
    with explore(*pair, third) as page:
        pick(page, response="pulse", condition="B")
        assert page.input_value("[name=response]") == "pulse"
        check_curves(page, own(pair[1].kernels, [[1, 0], [0, 0], [0, 0]], "rest"), "Oz")
        pick(page, condition="C")
        assert "“pulse” for C, so the stimulus is now “cycle”" in page.inner_text(".vk-alert")
        pick(page, condition="A", response="cycle")
        pick(page, condition="C")
        assert "has other steps here than in A" in page.inner_text(".vk-alert")


def test_the_view_is_saved_as_a_table_a_figure_and_an_address(explore):
    one = condition("=A\t<b>", inputs=("a:1", "b&c"))
    expected = own(one.kernels, [[1, 0], [1, 1], [0, 0]], "rest")
    with explore(condition("first"), one) as page:
        pick(page, condition=one.name, coding="B1m1", sensor="T7", history="rest")
        type_steps(page, "110", "010")
        page.click(".vk-row button[title=mutual]")
        page.fill("[name=time]", "17")
        page.wait_for_function("location.search.includes('ms=70.83')")
        page.reload()
        page.wait_for_selector(".vk-row")
        assert page.inner_text(".vk-caption") == "mutual at 70.8 ms"
        check_curves(page, expected, "T7", "B1m1")
        table = read_table(saved(page, "tsv"))
        figure = ElementTree.parse(saved(page, "svg"))
        on_screen = [row["paths"][0] for row in drawn_rows(page).values()]
    assert set(table["condition"]) == {one.name}
    coded = expected.codings["B1m1"]
    for group, rows in table.groupby("group"):
        evokeds = [coded[group], *coded.confidence_band(group)]
        wanted = np.vstack([evoked.get_data("T7") for evoked in evokeds])
        np.testing.assert_allclose(rows[["value", "lower", "upper"]].T, wanted, atol=3e-9, rtol=0)
        np.testing.assert_allclose(rows["time"], evokeds[0].times)
        assert rows["state of b&c"].tolist() == np.repeat([0, 1, 0], N_POINTS).tolist()
    curves = figure.findall(".//{*}path[@class='vk-curve vk-reconstructed']")
    assert [curve.get("d") for curve in curves] == on_screen
    assert {curve.get("fill") for curve in curves} == {"none"}
    assert {"mutual", "b&c", "Time (ms)"} <= {text.text for text in figure.findall(".//{*}text")}


def test_the_time_axis_is_on_a_small_screen(explore, pair):
    with explore(*pair, size=(1366, 660)) as page:  # 768, less the browser's own bars
        slider = page.locator("[name=time]").bounding_box()
        assert slider["y"] + slider["height"] <= page.locator("footer nav").bounding_box()["y"]


def test_without_a_response_there_is_no_explorer(pair):
    assert explorer(results_of(ConditionResult("A", pair[0].kernels))) == ""


def test_names_stay_text_in_a_whole_report(browser, tmp_path):
    sensors = [ODD, "__proto__"]
    one = condition(ODD, sensors, None, inputs=[ODD, "measured"], errors=False)
    one.responses[0].name = ODD
    results = results_of(one, sensor=ODD, title=f"</title>{ODD}", note=ODD)
    write_report(results, tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        page.wait_for_selector(".vk-row")
        assert page.title() == f"</title>{ODD}"
        assert page.locator("img[src=x]").count() == 0
        for part in ("[name=condition]", "[name=response] *", ".vk-title b", ".vk-name", ".alert"):
            assert page.locator(part).first.text_content() == ODD
        names = page.locator(".vk-row b").all_text_contents()
        assert names == ["bias", ODD, "measured", "mutual", "all", "measured"]
        page.locator(".vk-row button").nth(2).click()
        assert page.locator(".vk [aria-pressed=true]").count() == 1
        pick(page, sensor="__proto__")
        assert page.inner_text(".vk-title b") == "__proto__"
