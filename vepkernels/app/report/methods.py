"""A methods paragraph that says what was done to these data."""

from collections.abc import Iterator, Sequence

import mne

from ... import __version__
from ...analysis.inference.significance import Significance
from ...analysis.measures.peaks import describe_windows, parse_windows
from ...core.errors import listing
from ..participant.protocol import protocol
from ..participant.results import Results
from .findings.inputs import input_methods
from .protocol import on_protocols

_PAPER = (
    "Miller, Vildavski & Norcia, “Improved Volterra Kernel Methods with Applications to the "
    "Visual System”"
)
_METHODS = {
    "lstsq": "ordinary least squares",
    "regularized": "a regularized estimator that was tuned on the fitted data alone",
}
_POOLED_INTERACTION = (
    "The self responses were regressed out, and noisy steps were weighted by the inverse of their "
    "power. The residuals were reduced to at most 50 spatial components, whitened across those "
    "and in time (a 100 ms autoregression), and smoothed by a Gaussian (SD 15 ms). Six statistics "
    "were taken: the power of the mutual kernels in the topography of the self responses; their "
    "power in the strongest topography of all, of 16 and of 6 components; the power of the "
    "strongest single kernel; and the pointwise maximum. The smallest of their p-values was "
    "corrected within the same flips. Where the stimulus made omitted self terms equal to mutual "
    "ones, and the data showed such terms, the test allowed for them."
)
_POOLED_CONTRAST = (
    "Waveforms that stood out in single blocks were projected out as artifacts, and the difference "
    "was whitened across sensors and in time. The statistics were its power in the topography of "
    "the self responses and the pointwise maximum, and the smaller p-value was corrected within "
    "the same flips."
)
_NUISANCE = {"drift": "a polynomial drift of degree {} in each trial", "mains": "mains at {:g} Hz"}


def methods(results: Results) -> str:
    parts = _on_protocols, on_cleaning, on_fitting, _on_statistics
    return " ".join(sentence for part in parts for sentence in part(results))


def on_cleaning(results: Results) -> Iterator[str]:
    cleaning, rejection = results.config.cleaning, results.config.rejection
    yield f"Data were analysed with vepkernels {__version__} on MNE-Python {mne.__version__}."
    edges = {"high-pass": [cleaning.l_freq], "low-pass": [cleaning.h_freq], "notch": cleaning.notch}
    filters = [
        f"{kind} at {' and '.join(f'{edge:g}' for edge in at)} Hz"
        for kind, at in edges.items()
        if at and all(at)
    ]
    if filters:
        yield f"The analysed channels were filtered (zero-phase FIR; {listing(filters)})."
    if cleaning.noisy:
        yield f"A sensor was marked bad if {_share_text(cleaning.noisy)}."
    if cleaning.ica:
        yield f"The independent components that {cleaning.ica.name} excludes were removed."
    if cleaning.interpolate:
        yield "Bad sensors were interpolated where they had a position."
    if reference := cleaning.reference:
        names = [reference] if isinstance(reference, str) else reference
        yield f"The EEG reference was {'the average' if names == ['average'] else listing(names)}."
    applied = (one for each in results.conditions for one in each.kernels.info["projs"])
    if names := list(dict.fromkeys(one["desc"] for one in applied if one["active"])):
        yield f"The recording's projectors were applied ({listing(names)})."
    rules = [
        f"its {kind.upper()} signal exceeded {_volts(limit, kind)} peak to peak"
        for kind, limit in (rejection.reject or {}).items()
    ]
    if rules := rules + [_share_text(rule) for rule in [rejection.reject_share] if rule]:
        yield f"A step was left out at a sensor, and only there, if {' or '.join(rules)}."


def _volts(value: float, kind: str = "eeg") -> str:
    return f"{value:g} (SI units)" if kind in ("mag", "grad", "csd") else f"{1e6 * value:g} µV"


def _share_text(rule: tuple[float, float]) -> str:
    return f"more than {100 * rule[1]:g}% of its samples lay beyond ±{_volts(rule[0])}"


def _on_protocols(results: Results) -> Iterator[str]:
    found = {one.name: protocol(results, one) for one in results.conditions}
    return on_protocols(results, {name: [one] for name, one in found.items() if one})


def on_fitting(results: Results) -> Iterator[str]:
    options = results.config.model
    models: dict[str, list[str]] = {}
    for one in results.conditions:
        model = one.kernels.estimate.model
        text = (
            f"a memory of {model.memory} steps of {1e3 * one.kernels.step:.4g} ms and "
            f"{len(model.slices):,} slices up to order {model.order}"
        )
        models.setdefault(text, []).append(one.name)
    sizes = [f"{text} ({listing(names)})" for text, names in models.items()]
    yield (
        f"Slow-stimulation kernels ({_PAPER}) were estimated at each sensor in {options.coding} "
        f"coding by {_METHODS[options.method]}, with "
        f"{', and '.join(sizes if len(sizes) > 1 else models)}."
    )
    nuisance = results.conditions[0].kernels.nuisance
    if terms := [text.format(nuisance[key]) for key, text in _NUISANCE.items() if key in nuisance]:
        yield f"The fit also held {' and '.join(terms)}."
    if "auto" in (options.memory, options.order):
        yield "The model was chosen by cross-validation on the same recordings."
    if any(response.comparison for _, response in results.responses()):
        yield (
            "Responses to periodic stimuli were reconstructed from the kernels and correlated "
            "with the average over the measured cycles, run-up cycles left out."
        )
    if any(response.harmonics for _, response in results.responses()):
        yield "Harmonics are the peak amplitudes and cosine phases of one cycle's Fourier series."
    if asked := results.config.peaks:
        windows = describe_windows(parse_windows(asked.windows))
        yield f"Each peak is the most extreme value in its window ({windows})."
    yield from input_methods(results)
    if results.config.report.sensor != results.sensor:
        yield f"Waveforms are shown at {results.sensor}, the sensor that the kernels fitted best."


def _on_tests(results: Results) -> Iterator[str]:
    interactions = [one.interaction for one in results.conditions if one.interaction]
    contrasts = [one.test for one in results.contrasts if isinstance(one.test, Significance)]
    seed = results.config.statistics.seed
    if interactions:
        yield f"Mutual responses were tested {_flips(interactions, seed)}"
        yield _POOLED_INTERACTION
    if contrasts:
        yield f"Contrasts were tested {_flips(contrasts, seed)}"
        yield _POOLED_CONTRAST
    if interactions or contrasts:
        yield "The page “Methods” of this version's manual gives the equations and constants."


def _flips(tests: Sequence[Significance], seed: int) -> str:
    blocks = " or ".join(map(str, sorted({test.n_blocks for test in tests})))
    patterns = " or ".join(f"{n:,}" for n in sorted({test.n_permutations for test in tests}))
    return (
        f"by flipping the signs of {blocks} blocks ({patterns} patterns, seed {seed}), pooled over "
        "sensors and time. A pointwise test located them, corrected over sensors and time by the "
        "maximum statistic."
    )


def on_contrasts(results: Results) -> Iterator[str]:
    for name, members in results.config.rois.items():
        yield f"“{name}” is the mean of the good sensors among {listing(members, 40)}."
    if any(one.levels is not None for one in results.contrasts):
        yield "A trend is the least-squares slope of the waveform on the conditions' levels."
    if any(one.sensor or one.window for one in results.contrasts):
        yield "A test at a named sensor, region or window was corrected within it alone."
    if any(one.inputs for one in results.contrasts):
        yield (
            "Two inputs were compared by their responses to one step. Their difference in latency "
            "is the shift at which those correlate best."
        )


def _on_statistics(results: Results) -> Iterator[str]:
    conditions = results.conditions
    if any(one.kernels.has_errors for one in conditions):
        yield (
            "Pointwise 95% confidence bands were taken across blocks, by the bias-reduced sandwich "
            "estimator (CR2) with Satterthwaite's degrees of freedom. RMS amplitudes were "
            "corrected by subtracting the estimated noise power. A block is a stretch of the "
            "stimulus with all its showings, or else a trial or a long part of one."
        )
    yield from _on_tests(results)
    yield from on_contrasts(results)
    if results.spatial_filter:
        yield (
            "Mutual groups are shown through one spatial filter for all conditions, which "
            "maximised the signal-to-noise ratio of the first-order slices."
        )
    if folds := sorted({one.validation.n_folds for one in conditions if one.validation}):
        yield (
            f"Held-out accuracy is from {' or '.join(map(str, folds))}-fold cross-validation of "
            "least squares over whole trials or long blocks."
        )
    if any(one.components for one in conditions):
        yield "Components were chosen to maximise trial-to-trial reliability."
