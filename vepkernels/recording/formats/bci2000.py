"""BCI2000's .dat files: a header of text, and then each sample with the program's states.

MNE's own reader gives the converter's counts as volts, and only one of the states.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import mne
import numpy as np

from ...core.checks import check_size
from ...core.errors import warn
from ...stimulus.logs.formats.delimited import numbered_repeats
from ..channel_kinds import kind_called_eeg
from .units import volts_per

_FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_STATE = re.compile(r"(?m)^(\w+) +(\d+) +\d+ +(\d+) +(\d+)\s*$")  # bits, value, byte, first bit
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)(.*)", re.IGNORECASE)
_CLOCKS = ("SourceTime", "StimulusTime")  # states that are no triggers


def is_bci2000(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(10).startswith((b"BCI2000V=", b"HeaderLen="))


def read(path: Path) -> mne.io.BaseRaw:
    """Samples in volts, (count - offset) * gain, and a trigger channel for each changing state."""
    with path.open("rb") as file:
        sizes = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(1000).decode("latin1").lower()))
        start, n_channels = int(sizes["headerlen"]), int(sizes["sourcech"])
        n_bytes = int(sizes.get("statevectorlen") or sizes["statevectorlength"])
        if not 0 < start < path.stat().st_size:
            raise ValueError("it ends within its header")
        file.seek(0)
        header = file.read(start).decode("latin1")
    signal = ("signal", _FORMATS[sizes.get("dataformat", "int16")], (n_channels,))
    sample = np.dtype([signal, ("states", "u1", (n_bytes,))])
    n_times, n_over = divmod(path.stat().st_size - start, sample.itemsize)
    if n_over:
        warn(f"{path} ends in the middle of a sample, so its end may be missing.")
    remedy = "Record shorter runs."
    check_size(n_times * n_channels, str(path), remedy)
    samples = np.fromfile(path, sample, n_times, offset=start)
    states = dict(_changing_states(header, samples["states"]))
    check_size(n_times * (n_channels + len(states)), str(path), remedy)

    offsets = [_quantity(word)[0] for word in _list(header, "SourceChOffset")[:n_channels]]
    gains = [_volts(word) for word in _list(header, "SourceChGain")[:n_channels]]
    if not len(offsets) == len(gains) == n_channels:
        raise ValueError("SourceChGain and SourceChOffset do not have a value for each channel")
    data = np.empty((n_channels + len(states), n_times))
    for at in range(n_channels):
        data[at] = (samples["signal"][:, at].astype(float) - offsets[at]) * gains[at]
    for at, values in enumerate(states.values(), n_channels):
        data[at] = values

    names = [unquote(name) for name in _list(header, "ChannelNames")[:n_channels]]
    names += [f"E{number}" for number in range(len(names) + 1, n_channels + 1)]
    types = [kind.type if kind.is_electrode else "misc" for kind in map(kind_called_eeg, names)]
    rate, unit = _quantity(_words(header, "SamplingRate")[0])
    sfreq = 1e3 * rate if unit.lower() == "khz" else rate
    info = mne.create_info(
        numbered_repeats([*names, *states]), sfreq, types + ["stim"] * len(states)
    )
    return mne.io.RawArray(data, info, verbose="error")


def _changing_states(header: str, packed: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Unpack each state from (samples, bytes), lowest bit first."""
    defined = _STATE.findall(header.partition("[ Parameter Definition ]")[0])
    # A trigger code is sought in the first channel that holds it.
    for name, *numbers in sorted(defined, key=lambda state: state[0] != "StimulusCode"):
        length, byte, bit = map(int, numbers)
        if name in _CLOCKS or name.startswith("__") or length > 32:
            continue
        span = packed[:, byte : byte + (bit + length + 7) // 8].astype(np.int64)
        values = (span @ 256 ** np.arange(span.shape[1]) >> bit) % 2**length
        if np.ptp(values):
            yield name, values


def _words(header: str, parameter: str) -> list[str]:
    found = re.search(rf"(?m) {parameter}=(.*)$", header)
    if found is None:
        raise ValueError(f"its header lacks {parameter}")
    return found[1].split()


def _list(header: str, parameter: str) -> list[str]:
    """A list's values. They follow their number, or else their labels in braces."""
    if f" {parameter}=" not in header:
        return []
    words = _words(header, parameter)
    if words[0] in ("{", "["):
        end = words.index("}" if words[0] == "{" else "]")
        return words[end + 1 : 2 * end]
    return words[1 : 1 + int(words[0])]


def _quantity(word: str) -> tuple[float, str]:
    found = _QUANTITY.fullmatch(word)
    if found is None:
        raise ValueError(f"its header has {word!r} in place of a number")
    return float(found[1]), found[2]


def _volts(gain: str) -> float:
    """A gain with no unit is in microvolts. One that is no voltage keeps its own unit."""
    number, unit = _quantity(gain)
    return number * (volts_per(unit.replace("mu", "u") or "uV") or 1.0)
