"""What many inputs show, in sentences: for each eye, and for each comparison input by input."""

from collections.abc import Iterator

from ....analysis.inference.each_input import MOST_POOLED
from ....core.errors import listing
from ...participant.results import BEST_CHANNELS, ConditionResult, InputContrast, InputView, Results

RESEARCH_ONLY = (
    "For research only: this is no medical device, it ships no norms, and its multifocal analyses "
    "have been checked on simulated responses only."
)
_NAMED_IN_BRIEF, _NAMED_IN_FULL = 6, 128


def input_findings(results: Results, is_brief: bool = False) -> list[str]:
    """A line for each eye or condition, and then one for each comparison."""
    most, lines = _NAMED_IN_BRIEF if is_brief else _NAMED_IN_FULL, []
    for view in (one for one in results.input_views if one.is_tested):
        if not is_told_by_place(results, view.condition):
            continue
        condition = f"{view.condition.name}: " if len(results.conditions) > 1 else ""
        lines.append(condition + on_view(view, most))
    lines += [on_contrast(one, most) for one in results.input_contrasts]
    is_clinical = any(view.condition.positions is not None for view in results.input_views)
    if is_clinical or results.input_contrasts:
        lines.append(RESEARCH_ONLY)
    return lines


def is_told_by_place(results: Results, one: ConditionResult) -> bool:
    """Whether the inputs are judged as a multifocal display's, eye by eye, and not by verdicts."""
    n_views = sum(view.condition is one and view.is_tested for view in results.input_views)
    is_display = results.config.multifocal is not None or len(one.kernels.names) > MOST_POOLED
    return n_views > 1 or (n_views == 1 and is_display)


def on_view(view: InputView, most: int = _NAMED_IN_FULL) -> str:
    table, what = view.table, view.slices.label
    silent = table["input"][view.silent]
    if not len(silent):
        return f"At {view.where}, all {len(table)} inputs respond ({what})."
    if len(silent) == len(table):
        return f"At {view.where}, no input has a response that stands out from the noise ({what})."
    return (
        f"At {view.where}, {len(table) - len(silent)} of {len(table)} inputs respond ({what}). "
        f"No response stands out from the noise for {listing(silent, most)}."
    )


def on_contrast(found: InputContrast, most: int = _NAMED_IN_FULL) -> str:
    table = found.comparison.to_data_frame()
    first = found.names[0]
    differing = table[table["input"].isin(found.comparison.differing)]
    opening = f"{title_of(found)}:"
    if not len(differing):
        return f"{opening} no difference was detected at any of the {len(table)} inputs."
    kinds = {
        f"Smaller in {first}": differing["ratio_upper"] < 1,
        f"Larger in {first}": differing["ratio_lower"] > 1,
        f"Later in {first}": differing["latency_difference_lower"] > 0,
        f"Earlier in {first}": differing["latency_difference_upper"] < 0,
    }
    kinds["In other ways"] = sum(kinds.values()) == 0
    each = [f"{k}: {listing(differing['input'][x], most)}." for k, x in kinds.items() if x.any()]
    verb = "differs" if len(differing) == 1 else "differ"
    return f"{opening} {len(differing)} of {len(table)} inputs {verb}. {' '.join(each)}"


def title_of(found: InputContrast) -> str:
    title = " against ".join(found.names)
    return f"{title} ({found.within})" if found.within else title


def input_methods(results: Results) -> Iterator[str]:
    """For the report's Methods."""
    if any(view.is_tested for view in results.input_views):
        yield (
            "An input was said to respond if its power in the signal window exceeded that of the "
            "noise, pooled over inputs, at a false discovery rate of 5%."
        )
    if any(view.where == BEST_CHANNELS for view in results.input_views):
        yield (
            "Each input's best channel was picked from the sensors and their differences, and so "
            "was that of the simulated noise that it was held against."
        )
    if any(view.erg for view in results.input_views):
        yield (
            "The ERG's first-order slices are in the conventional coding, as half the difference "
            "between flash and no flash. A ring's density is its summed response over its area."
        )
    if any(not one.has_controls for one in results.input_contrasts):
        yield (
            "Recordings were compared at each input by Hotelling's T² along the principal "
            "waveforms of the other inputs and by t tests at each sample, with Holm's correction "
            "over inputs."
        )
    if any(one.has_controls for one in results.input_contrasts):
        yield (
            "A subject's log RMS at each input was standardized by the controls', and ranked among "
            "each person's most extreme such value."
        )
