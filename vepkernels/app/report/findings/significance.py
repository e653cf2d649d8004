"""What a test found, and on what evidence."""

from ....analysis.inference.contrast import Contrast
from ....analysis.inference.interaction import InteractionTest
from ....analysis.inference.sides import Sides
from ....analysis.inference.significance import ALPHA
from ....analysis.subjects.clusters import ClusterTest
from ..responses import (
    shown_name,
)
from .numbers import p_text

Test = InteractionTest | Contrast | ClusterTest


def on_test(test: Test, clock: str = "the stimulus") -> str:
    """A test's verdict, what it covers, and where the effect is largest."""
    clock = "the slices" if isinstance(test, InteractionTest) else clock
    where = where_clearest(test, clock) if test.p_value <= ALPHA else ""
    return f"{verdict_text(test)} ({evidence(test)}).{where}"


def verdict_text(test: Test, mutual_to: str | None = None) -> str:
    """``mutual_to`` names a stimulus whose mutual group was tested across subjects."""
    if not isinstance(test, InteractionTest) and test.doubt:
        what = "the waveforms differ"
        if mutual_to is not None:
            what = f"the subjects share a mutual waveform for “{shown_name(mutual_to)}”"
        return f"Whether {what} cannot be told, because {test.doubt.cause}"
    if isinstance(test, InteractionTest):
        words = "There is a mutual response", "No mutual response was detected"
    elif mutual_to is not None:
        found, absent = (
            "The subjects share a mutual waveform",
            "No shared mutual waveform was detected",
        )
        name = shown_name(mutual_to)
        words = f"{found} for “{name}”", f"{absent} for “{name}”"
    elif test.sides and test.sides.levels is not None:
        words = "The waveform changes with the level", "No trend was detected"
    else:
        words = "The waveforms differ", "No difference was detected"
    return words[bool(test.p_value > ALPHA)]


def named_p(test: Test) -> str:
    return "pooled " * _is_pooled(test) + p_text(test.p_value)


def evidence(test: Test) -> str:
    text = p_text(test.p_value)
    if test.p_value * test.n_permutations < 1.5:
        text += f", the least that {test.n_permutations:,} permutations can give"
    how = "pooled" if _is_pooled(test) else "corrected"
    if sides := _if_named_beforehand(test):
        return f"{text}; tested {sides.scope} alone"
    return f"{text}; {how} over sensors and time"


def where_clearest(test: Test, clock: str) -> str:
    """The peak is picked for being the largest. ``clock`` says what its time is counted in."""
    pointwise = test if isinstance(test, ClusterTest) else test.pointwise
    if pointwise.p_value > ALPHA:
        return f" No single sensor and time shows it ({p_text(pointwise.p_value)}, corrected)."
    sensor, time = pointwise.peak
    among = "those tested" if _if_named_beforehand(test) else "all sensors and times"
    return f" Of {among}, it is clearest at {sensor}, {1e3 * time:.0f} ms into {clock}."


def _is_pooled(test: Test) -> bool:
    return not isinstance(test, ClusterTest) and test.method == "pooled"


def _if_named_beforehand(test: Test) -> Sides | None:
    sides = None if isinstance(test, InteractionTest) else test.sides
    return sides if sides and (sides.is_picked or sides.when) else None
