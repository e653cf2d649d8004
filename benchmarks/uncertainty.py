"""Check bands, tests and amplitudes on known responses added to real background EEG.

    python benchmarks/uncertainty.py EEGLAB_DATA.set coverage null power

The recording is the EEGLAB tutorial's `eeglab_data.set`, which has nothing to do with any
m-sequence. Each simulated experiment draws a new sequence, order of trials and placement in it.
docs/validation.md describes the method and holds the results.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import combinations

import mne
import numpy as np
from scipy import signal, stats

import vepkernels as vk

SFREQ = 128
MEMORY = 4
SENSORS = ["FPz", "Fz", "T7", "Cz", "Pz", "O1", "Oz", "O2"]  # for coverage; tests use all 30
# Where a dipole lies, in metres from the centre of the head, and where it points.
DIPOLES = {
    "occipital": ((0, -0.06, 0.01), (0, -1, 0.3)),
    "temporal": ((0.05, -0.03, 0.01), (1, 0, 1)),
}
METHODS = ("pointwise", "pooled")
POLYNOMIALS = ([7, 6, 1], [4, 3, 2], [5, 3, 1], [6, 5, 1], [6, 5, 2], [6, 5, 3], [7, 2, 1])
CYCLE = vk.Stimulus([[0, 0], [1, 1]], history="cyclic", names=["figure", "background"])
GROUPS = ("figure", "mutual", "all")

# A response maps factors ((input, delay), ...) to microvolts (points,): B01 kernels at Oz.
Response = dict[tuple[tuple[int, int], ...], np.ndarray]


@dataclass(frozen=True)
class Setting:
    passes: int = 3
    order: int | None = 2
    points: int = 16  # samples per step
    one_trial: bool = False
    filtered: bool = True
    reject: float | None = None  # volts peak to peak
    self_order: int = 2
    self_memory: int = MEMORY
    self_size: float = 20.0  # microvolts
    mutual_size: float = 0.0
    fading: float = 0.0  # the share of the response that is lost by the last trial
    system: str | None = None  # "sustained" or "adapting": the self responses, in place of kernels
    highpass: float | None = None  # hertz; a filter that the responses pass through
    quiet: bool = False  # 1 µV of white noise in place of the EEG
    mutual_field: str = "occipital"
    mutual_delays: tuple[int, int] = (0, 0)  # of the figure and of the background
    broken: str | None = None  # a sensor that holds 500 µV of noise, unmarked
    drift: int | None = None
    lopsided: bool = field(default=False, repr=False)  # only the figure has a self response
    bursts: int = field(default=0, repr=False)  # artifacts of half a second at every sensor
    more_sensors: int = field(default=0, repr=False)  # which tell nothing new

    @property
    def model(self) -> dict:
        return {
            "memory": MEMORY,
            "order": self.order,
            "reject": self.reject and {"eeg": self.reject},
            "drift": self.drift,
        }


SETTINGS = {
    "2 passes": Setting(passes=2),
    "3 passes": Setting(),
    "6 passes": Setting(passes=6),
    "2 passes, steps of 375 ms": Setting(passes=2, points=48),
    "1 pass (4 trials)": Setting(passes=1),
    "3 passes in one long trial": Setting(one_trial=True),
    "3 passes, unfiltered": Setting(filtered=False),
    "3 passes, unfiltered, drift=2": Setting(filtered=False, drift=2),
    "3 passes, rejection at 80 µV": Setting(reject=80e-6),
    "Full model, 2 passes": Setting(passes=2, order=None, self_order=4),
    "Full model, 6 passes": Setting(passes=6, order=None, self_order=4),
    "Full model, 3 passes, rejection at 150 µV": Setting(order=None, self_order=4, reject=150e-6),
    "Self responses of order 4, fitted with 2": Setting(self_order=4),
}
NULL_ONLY = {
    "Self responses that fade to half": Setting(fading=0.5),
    "Self responses that outlast the memory": Setting(self_memory=5),
    "The same, five times as strong": Setting(self_memory=5, self_size=100),
    "The same, for the figure alone": Setting(self_memory=5, self_size=100, lopsided=True),
    "Ten bursts": Setting(bursts=10),
    "128 sensors, 2 passes": Setting(passes=2, more_sensors=98),
}
_SLOW = Setting(passes=6, points=64, system="sustained")
OMITTED = {
    "Sustained, high-pass 0.1 Hz, order 2": replace(_SLOW, highpass=0.1),
    "Sustained, 0.3 Hz, steps of 125 ms, order 2": replace(_SLOW, highpass=0.3, points=16),
    "Sustained, 1 Hz, full model": replace(_SLOW, highpass=1.0, order=None),
    "Adapting over 2 s, full model": replace(_SLOW, system="adapting", order=None),
}
OTHER = {
    "Another field": Setting(passes=6, mutual_field="temporal"),
    "Another slice": Setting(passes=6, mutual_delays=(2, 0)),
    "Oz broken": Setting(passes=6, broken="Oz"),
    "Rejection at 100 µV": Setting(passes=6, reject=100e-6),
    "Self responses that outlast the memory": Setting(passes=6, self_memory=5),
    "Ten bursts": Setting(passes=6, bursts=10),
    "128 sensors": Setting(passes=6, more_sensors=98),
}


class Background:
    """The real EEG at an average reference, as recorded and high-pass filtered at 1 Hz."""

    def __init__(self, path: str) -> None:
        raw = mne.io.read_raw_eeglab(path, preload=True, verbose="error").set_annotations(None)
        raw.pick([name for name in raw.ch_names if "EOG" not in name])
        self.recorded = raw.set_eeg_reference(verbose="error")
        self.filtered = raw.copy().filter(1, None, verbose="error")
        self.fields = {name: dipole_field(raw.ch_names, *place) for name, place in DIPOLES.items()}

    def experiments(
        self, settings: list[Setting], rng: np.random.Generator, sensors: list[str] | None = None
    ) -> Iterator[tuple[mne.io.RawArray, vk.Stimulus]]:
        """One recording per setting, each in a part of the background of its own."""
        raw = self.filtered if settings[0].filtered else self.recorded
        names = sensors or raw.ch_names
        noise = raw.get_data(names)[:, :: rng.choice([-1, 1])]
        parts = np.array_split(noise, len(settings), axis=1)
        for setting, data in zip(settings, parts, strict=True):
            trials = draw_trials(setting, rng)
            length = trials.shape[1] * setting.points
            if (needed := len(trials) * length) > data.shape[1]:  # run it back and forth
                data = np.pad(data, [(0, 0), (0, round(1.1 * needed) - data.shape[1])], "reflect")
            if setting.quiet:
                data = 1e-6 * rng.standard_normal(data.shape)
            starts = np.sort(rng.integers(data.shape[1] - needed, size=len(trials)))
            starts += length * np.arange(len(trials))
            own, mutual = responses(setting, trials, starts, data.shape[1])
            data += self.on_scalp(own, names) + self.on_scalp(mutual, names, setting.mutual_field)
            if setting.broken:
                data[names.index(setting.broken)] = 500e-6 * rng.standard_normal(data.shape[1])
            if setting.more_sensors:
                data = with_more_sensors(data, setting.more_sensors, rng)
            add_bursts(data, setting.bursts, rng)
            added = [f"E{number}" for number in range(setting.more_sensors)]
            onsets = starts[:, None] + setting.points * np.arange(trials.shape[1])
            yield (
                mne.io.RawArray(
                    data, mne.create_info(names + added, SFREQ, "eeg"), verbose="error"
                ),
                vk.Stimulus(
                    np.vstack(trials),
                    step=setting.points / SFREQ,
                    onsets=onsets.ravel() / SFREQ,
                    trials=np.repeat(np.arange(len(trials)), trials.shape[1]),
                    names=CYCLE.names,
                ),
            )

    def on_scalp(
        self, microvolts: np.ndarray, names: list[str], field: str = "occipital"
    ) -> np.ndarray:
        return 1e-6 * np.outer([self.fields[field][name] for name in names], microvolts)


def with_more_sensors(data: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each new sensor is the mean of two real ones, with 3 µV of white noise of its own."""
    pairs = np.random.default_rng(0).integers(len(data), size=(2, count))  # one cap for all
    means = data[pairs].mean(axis=0)
    return np.vstack([data, means + 3e-6 * rng.standard_normal(means.shape)])


def add_bursts(data: np.ndarray, count: int, rng: np.random.Generator) -> None:
    """As of a movement: half a second of a slow 200 µV, which differs at every sensor."""
    length = SFREQ // 2
    for _ in range(count):
        start = rng.integers(data.shape[1] - length)
        burst = signal.lfilter([1], [1, -0.9], rng.standard_normal((len(data), length)))
        data[:, start : start + length] += 200e-6 * burst / burst.std() * np.hanning(length)


def dipole_field(names: list[str], place: tuple, direction: tuple) -> dict[str, float]:
    """In a sphere model, at an average reference, and 1 where it is largest."""
    info = mne.create_info(names, SFREQ, "eeg").set_montage("easycap-M1", match_case=False)
    sphere = mne.make_sphere_model("auto", "auto", info, verbose="error")
    sources = {"rr": sphere["r0"] + [place], "nn": np.array([direction], float)}
    space = mne.setup_volume_source_space(pos=sources, verbose="error")
    forward = mne.make_forward_solution(info, None, space, sphere, meg=False, verbose="error")
    field = forward["sol"]["data"] @ direction
    field -= field.mean()
    return dict(zip(names, field / field[np.abs(field).argmax()], strict=True))


def responses(
    setting: Setting, trials: np.ndarray, starts: np.ndarray, n_samples: int
) -> np.ndarray:
    """(2, samples): the self responses and the mutual one, in microvolts."""
    result = np.zeros((2, n_samples))
    kernels = response_of(setting)
    gains = np.linspace(1, 1 - setting.fading, len(trials))
    for start, states, gain in zip(starts, trials, gains, strict=True):
        parts = [
            respond({f: k for f, k in kernels.items() if len(dict(f)) == n}, states) for n in (1, 2)
        ]
        if setting.system:
            parts[0] = sum(outlasting(setting, one) for one in states.T)
        result[:, start : start + len(parts[0])] = gain * np.array(parts)
    if setting.highpass:
        return mne.filter.filter_data(result, SFREQ, setting.highpass, None, verbose="error")
    return result


def outlasting(setting: Setting, states: np.ndarray) -> np.ndarray:
    """One input's own response of 10 µV, of a kind that no short memory holds."""

    def lagging(values: np.ndarray, samples: float) -> np.ndarray:
        decay = np.exp(-1 / samples)
        return signal.lfilter([1 - decay], [1, -decay], values)

    if setting.system == "sustained":
        return 10 * lagging(np.repeat(states, setting.points), 0.03 * SFREQ)
    onsets = np.diff(states, prepend=0).clip(0)
    recent = lagging(np.append(0, states[:-1]), 2 * SFREQ / setting.points)
    time = np.arange(setting.points) / SFREQ / 0.1
    return 10 * np.outer(onsets * (1 - recent), time**2 * np.exp(2 - 2 * time)).ravel()


def draw_trials(setting: Setting, rng: np.random.Generator) -> np.ndarray:
    """The paper's design (trials, steps, inputs): two taps of an extended order-8 sequence."""
    taps = POLYNOMIALS[rng.integers(len(POLYNOMIALS))]
    sequence = np.append(signal.max_len_seq(8, np.eye(8)[-1], taps=taps)[0], 0)
    cycle = np.column_stack([sequence, np.roll(sequence, MEMORY)])
    length = 256 * setting.passes if setting.one_trial else 64
    starts = rng.integers(256) + rng.permutation(np.arange(0, 256 * setting.passes, length))
    return cycle[(starts[:, None] + np.arange(1 - MEMORY, length)) % 256]


def response_of(setting: Setting) -> Response:
    """Self kernels that halve with each delay and order, and one mutual slice two steps long."""
    phase = 2 * np.pi * (np.arange(setting.points) + 0.5) / setting.points
    response: Response = {}
    for order in range(1, setting.self_order + 1):
        for delays in combinations(range(setting.self_memory), order):
            size = setting.self_size * (-0.5) ** (max(delays) + order - 1)
            for index in range(1 if setting.lopsided else 2):
                wave = np.sin(phase + index + sum(delays))
                response[tuple((index, delay) for delay in delays)] = size * wave
    first, second = setting.mutual_delays
    for delay, size in enumerate(setting.mutual_size * np.array([-1, 0.5])):
        response[(0, first + delay), (1, second + delay)] = size * np.sin(phase / 2) ** 2
    return response


def respond(response: Response, states: np.ndarray) -> np.ndarray:
    """Microvolts, with the states taken as a cycle."""
    steps = np.arange(len(states))
    products = [
        reduce(np.multiply, (states[(steps - delay) % len(steps), i] for i, delay in factors))
        for factors in response
    ]
    return (np.transpose(products) @ np.array(list(response.values()))).ravel()


def true_group(setting: Setting, group: str) -> np.ndarray:
    inputs = {"figure": [{0}], "mutual": [{0, 1}], "all": [{0}, {1}, {0, 1}]}[group]
    response = {f: wave for f, wave in response_of(setting).items() if set(dict(f)) in inputs}
    return respond(response, CYCLE.states)


def seeded(settings: object) -> np.random.Generator:
    """Every row gets experiments of its own, the same on each run."""
    return np.random.default_rng(list(repr(settings).encode()))


def coverage(background: Background, setting: Setting, n: int) -> dict[str, float]:
    """The share of sensors, times and experiments at which each 95% band holds the truth."""
    setting, rng = replace(setting, mutual_size=5.0), seeded(setting)
    # A group has no true value to cover if the model omits part of it, or if it holds the bias
    # and so the offset of an unfiltered electrode.
    groups = GROUPS if setting.filtered else ("figure", "mutual")
    if setting.self_order > (setting.order or MEMORY) or setting.system:
        groups = ("mutual",)
    held: dict[str, list[np.ndarray]] = {name: [] for name in (*groups, "slice")}
    signature = ((0,), (0,))
    kernels = [response_of(setting).get(((0, d), (1, d)), 0.0) for d in range(MEMORY)]
    true_slice = background.on_scalp(np.concatenate(np.broadcast_arrays(*kernels)), SENSORS)
    truths = {group: background.on_scalp(true_group(setting, group), SENSORS) for group in groups}
    for _ in range(n):
        (run,) = background.experiments([setting], rng, SENSORS)
        fitted = vk.fit_kernels(*run, errors=True, **setting.model)
        bands = {group: fitted.reconstruct(CYCLE).confidence_band(group) for group in groups}
        for name, (lower, upper) in (bands | {"slice": fitted.confidence_band(signature)}).items():
            truth = truths.get(name, true_slice)
            inside = (lower.data <= truth) & (truth <= upper.data)
            held[name].append(inside[np.isfinite(lower.data)])
    return {name: float(np.concatenate(parts).mean()) for name, parts in held.items()}


def interaction_p_values(
    background: Background, setting: Setting, n: int, sensors: list[str] | None = None
) -> np.ndarray:
    """(experiments, METHODS)."""
    rng, p_values = seeded(setting), []
    for _ in range(n):
        (run,) = background.experiments([setting], rng, sensors)
        test = vk.interaction_test(
            *run, **setting.model, method="pooled", n_permutations=200, rng=rng
        )
        p_values.append([test.pointwise.p_value, test.p_value])
    return np.array(p_values)


def reconstructions(
    background: Background, settings: list[Setting], n: int, sensors: list[str] | None = None
) -> Iterator[list[vk.Reconstruction]]:
    """For each experiment, the response to the cycle in each condition."""
    rng = seeded(settings)
    for _ in range(n):
        runs = zip(background.experiments(settings, rng, sensors), settings, strict=True)
        yield [
            vk.fit_kernels(*run, errors=True, **setting.model).reconstruct(CYCLE)
            for run, setting in runs
        ]


def contrast_p_values(background: Background, settings: list[Setting], n: int) -> np.ndarray:
    pairs = enumerate(reconstructions(background, settings, n))
    tests = (
        vk.contrast(*pair, method="pooled", n_permutations=200, rng=seed) for seed, pair in pairs
    )
    return np.array([(test.pointwise.p_value, test.p_value) for test in tests])


def ratios(background: Background, setting: Setting, n: int) -> dict[str, float]:
    """Of mutual responses at Oz that truly differ by a factor of 7: the plain and the corrected
    ratio, and how often the intervals of the ratio and of the weaker amplitude hold the truth."""
    settings = [setting, replace(setting, mutual_size=setting.mutual_size / 7)]
    weaker = np.sqrt(np.mean(background.on_scalp(true_group(settings[1], "mutual"), ["Oz"]) ** 2))
    powers, held = [], []
    for pair in reconstructions(background, settings, n, ["Oz"]):
        rows = [side.amplitudes().set_index("group").loc["mutual"] for side in pair]
        powers.append([(row.rms**2, row.corrected_power) for row in rows])
        ratio = vk.contrast(*pair, n_permutations=20, rng=0).ratio()
        size = pair[1].amplitude_interval("mutual")
        held.append((ratio.lower <= 7 <= ratio.upper, size.lower <= weaker <= size.upper))
    plain, corrected = np.sqrt(np.divide(*np.mean(powers, axis=0)))
    of_ratio, of_size = np.mean(held, axis=0)
    return {"plain": plain, "corrected": corrected, "ratio held": of_ratio, "size held": of_size}


def filtered(background: Background, setting: Setting, n: int) -> dict[str, float]:
    """Through the self filter: the band's coverage, and the stated and the measured gain."""
    rng, truth = seeded(setting), 1e-6 * true_group(setting, "mutual")
    field = np.array(list(background.fields["occipital"].values()))
    held, stated, errors = [], [], []
    for _ in range(n):
        (run,) = background.experiments([setting], rng)
        kernels = vk.fit_kernels(*run, errors=True, **setting.model)
        found = vk.self_filter(kernels)
        best = kernels.info.ch_names.index(found.best_sensor)
        through, passed = found.apply(kernels).reconstruct(CYCLE), found.filters[0] @ field
        lower, upper = (limit.data[0] for limit in through.confidence_band("mutual"))
        held.append((lower <= passed * truth) & (passed * truth <= upper))
        stated.append(found.gain)
        at_best = kernels.reconstruct(CYCLE)["mutual"].data[best] / field[best]
        errors.append([at_best - truth, through["mutual"].data[0] / passed - truth])
    measured = np.divide(*np.sqrt(np.mean(np.square(errors), axis=(0, 2))))
    return {"held": np.mean(held), "stated gain": np.median(stated), "measured gain": measured}


def rates(p_values: np.ndarray) -> Iterator[str]:
    found, n = (p_values <= 0.05).sum(axis=0), len(p_values)
    for method, count in zip(METHODS, found.tolist(), strict=True):
        low, high = stats.binomtest(count, n).proportion_ci()
        yield f"{method} {count / n:.1%} ({100 * low:.1f} to {100 * high:.1f})"


def results(background: Background, part: str, n: int) -> Iterator[tuple[str, ...]]:
    if part == "coverage":
        for name, setting in (SETTINGS | OMITTED).items():
            shares = coverage(background, setting, n)
            yield name, *(f"{key} {share:.1%}" for key, share in shares.items())
    elif part in ("null", "omitted", "quiet", "power", "other"):
        settings = {
            "null": SETTINGS | NULL_ONLY | {"Oz broken": OTHER["Oz broken"]},
            "omitted": OMITTED,
            "quiet": {name: replace(one, quiet=True) for name, one in OMITTED.items()},
            "power": {
                f"{size} µV, {passes} passes": Setting(passes=passes, mutual_size=size)
                for passes, size in [(6, 1), (6, 2), (6, 4), (6, 8), (3, 2), (3, 4)]
            },
            "other": {
                f"{name}, {size} µV": replace(one, mutual_size=size)
                for name, one in OTHER.items()
                for size in (2, 4)[: 2 if name.startswith("Another") else 1]
            },
        }[part]
        for name, setting in settings.items():
            yield name, *rates(interaction_p_values(background, setting, n))
    elif part == "contrast":
        same = Setting(mutual_size=10)
        bursts, dense = replace(same, bursts=2), replace(same, more_sensors=98)
        adapting = replace(OMITTED["Adapting over 2 s, full model"], passes=2, order=2)
        for name, settings in {
            "No difference, 3 passes each": [same, same],
            "No difference, 3 passes against 1": [same, replace(same, passes=1)],
            "No difference, full model": [replace(same, order=None)] * 2,
            "No difference, sustained": [replace(same, system="sustained", highpass=0.3)] * 2,
            "No difference, adapting": [adapting] * 2,
            **{f"{d} µV more": [replace(same, mutual_size=10 + d), same] for d in (5, 10)},
            "No difference, two bursts each": [bursts, bursts],
            "5 µV more, two bursts each": [replace(bursts, mutual_size=15), bursts],
            "No difference, 128 sensors": [dense, dense],
            "5 µV more, 128 sensors": [replace(dense, mutual_size=15), dense],
        }.items():
            yield name, *rates(contrast_p_values(background, settings, n))
    elif part == "ratio":
        for size in (14, 35, 70):
            found = ratios(background, Setting(mutual_size=size), n)
            yield f"{size} µV against {size // 7}", *(f"{k} {v:.3g}" for k, v in found.items())
    elif part == "filter":
        found = filtered(background, Setting(passes=6, mutual_size=2), n)
        yield "2 µV, 6 passes", *(f"{key} {value:.3g}" for key, value in found.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording")
    parser.add_argument(
        "parts",
        nargs="+",
        choices=[
            "coverage",
            "null",
            "omitted",
            "quiet",
            "power",
            "other",
            "contrast",
            "ratio",
            "filter",
        ],
    )
    parser.add_argument("-n", type=int, default=200, help="experiments per row")
    arguments = parser.parse_args()
    mne.set_log_level("error")
    # Rejection may leave a sensor too few steps. Its NaN bands are not counted.
    warnings.filterwarnings("ignore", "Too few")
    warnings.filterwarnings("ignore", "Part of the mutual response|No single sensor")
    background = Background(arguments.recording)
    for part in arguments.parts:
        print(f"\n{part}, {arguments.n} simulated experiments per row")
        for row in results(background, part, arguments.n):
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
