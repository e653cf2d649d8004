"""The Methods' sentences on the stimulus, the recordings and their timing."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from ...core.errors import listing
from ..participant.protocol import Protocol
from ..participant.results import Results

Protocols = Mapping[str, Sequence[Protocol]]  # by condition, one for each visit


def span(values: Iterable[float], noun: str = "", style: str = ",.6g") -> str:
    """Such as "1 run" or "2 to 4 runs"."""
    ends = list(dict.fromkeys(format(value, style) for value in sorted(values)))
    text = ends[0] if len(ends) == 1 else f"{ends[0]} to {ends[-1]}"
    if not noun:
        return text
    return f"{text} {noun}" if text == "1" else f"{text} {noun}s"


def on_protocols(results: Results, protocols: Protocols) -> Iterator[str]:
    every = [one for own in protocols.values() for one in own]
    if not every:
        return
    alike: dict[str, list[str]] = {}
    for one in results.conditions:
        if protocols.get(one.name):
            alike.setdefault(_stimulus(one.kernels.names, protocols[one.name]), []).append(one.name)
    for text, names in alike.items():
        where = f" in {'each of ' if names[1:] else ''}{listing(names)}"
        yield f"The fitted stimulus{where if results.conditions[1:] else ''} {text}"
    rates = " or ".join(f"{rate:.6g}" for rate in sorted({r for p in every for r in p["sfreqs"]}))
    sensors = span((one["n_sensors"] for one in every), "sensor")
    n_bad = [one["n_bad"] for one in every]
    bad = f", of which {span(n_bad)} had no usable data" if any(n_bad) else ""
    yield f"The recordings were sampled at {rates} Hz. The analysis took {sensors}{bad}."
    yield from _on_timing(every)


def _stimulus(names: Sequence[str], visits: Sequence[Protocol]) -> str:
    inputs = f"{span([len(names)], 'input')} ({listing(names, most=4)})"
    shares = [share for one in visits for share in one["percent_on"]]
    if shares:
        kind = f"binary sequence of {inputs}, on at {span(shares)}% of the steps"
    else:
        levels = span((n for one in visits for n in one["n_levels"]), "level")
        kind = f"graded sequence of {inputs}, with {levels}"
    steps = span((one["n_steps"] for one in visits), "step", ",d")
    seconds = span((one["seconds"] for one in visits), style=",.0f")
    trials = span((one["n_trials"] for one in visits), "trial")
    runs = span((one["n_runs"] for one in visits), "run")
    size = f"{steps} ({seconds} s) in {trials} and {runs}"
    if len(visits) == 1:
        return f"was a {kind}. It had {size}."
    n_sequences = len({one["sequence"] for one in visits})
    sameness = "all had the same sequence"
    if n_sequences > 1:
        sameness = f"the {len(visits)} visits had {n_sequences} different sequences or orders"
    return f"was a {kind}. Each visit had {size}, and {sameness}."


def _on_timing(visits: Sequence[Protocol]) -> Iterator[str]:
    aligned = [one for one in visits if one["n_aligned"]]
    if not aligned:
        yield "The steps were taken at their given onsets, with no further alignment to triggers."
        return
    edges = sorted({"two" if edge == "both" else edge for one in aligned for edge in one["edges"]})
    at = f", at their {' or '.join(edges)} edges" if edges else ""
    largest = 1e3 * max(one["largest_residual"] for one in aligned)
    yield (
        f"The logged steps were aligned to the recorded triggers{at}. The largest difference "
        f"between a trigger and its step was {largest:.1f} ms."
    )
    latencies = sorted({latency for one in aligned for latency in one["latencies"]})
    if latencies:
        yield f"A latency of {' or '.join(f'{1e3 * one:g}' for one in latencies)} ms was added."
