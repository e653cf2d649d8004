"""What alignment found."""

from dataclasses import dataclass
from html import escape

import numpy as np

from ...core.errors import listing

MARKS = {
    "trials": "each trial's first step",
    "cycles": "each cycle's first step",
    "steps": "every step",
    "changes": "changes of state",
}
EDGES = ("auto", "rising", "falling", "both")


@dataclass(frozen=True, eq=False, repr=False)
class Alignment:
    """Timing diagnostics, found at ``stimulus.alignment``. Times count from the first sample.

    Attributes
    ----------
    marks : str
        What the triggers mark: ``"trials"``, ``"cycles"``, ``"steps"``, ``"changes"``, or a
        part of these, such as ``"onsets of figure"``.
    drift_ppm : float
        How much faster the log's clock runs than the recording's, in parts per million.
        NaN where the log and the triggers cannot show it.
    trigger_times, residuals : array, shape (matched triggers,)
        Seconds. A residual is a trigger's time less the fitted time of its step.
    stray_times : array
        Seconds of the triggers that match no step, those of other runs included.
    n_lost : int
        Triggers that the kept trials should have shown and did not.
    trials_left_out : tuple
        Labels of the logged trials that were not found in the recording.
    n_steps_left_out : int
        The steps of those trials.
    n_irregular : int
        Steps that did not last one step, as when a frame is dropped.
    n_outside : int
        Steps that lie outside the recording.
    on_samples : bool
        Whether every step starts on a sample, so that nothing is interpolated.
    latency : float
        Seconds added to the onsets.
    codes : tuple of (str, tuple)
        The state that each trigger stands for, where the triggers tell states apart.
    edge : str
        The edge that was taken as the onset: ``"rising"``, ``"falling"`` or ``"both"``. Empty
        for annotations, which have none.
    edge_asked : bool
        Whether that edge was asked for, rather than decided from the recording.
    burst_rate : float
        Where each burst of a photodiode's pulses counts as one trigger, their rate in Hz. Else 0.
    n_untimed : int
        Steps of the kept trials that are left out because no trigger times them, as after a join.
    """

    marks: str
    drift_ppm: float
    trigger_times: np.ndarray
    residuals: np.ndarray
    stray_times: np.ndarray
    n_lost: int = 0
    trials_left_out: tuple = ()
    n_steps_left_out: int = 0
    n_irregular: int = 0
    n_outside: int = 0
    on_samples: bool = False
    latency: float = 0.0
    codes: tuple = ()
    edge: str = ""
    edge_asked: bool = False
    burst_rate: float = 0.0
    n_untimed: int = 0

    def __post_init__(self) -> None:
        for array in (self.trigger_times, self.residuals, self.stray_times):
            array.flags.writeable = False

    @property
    def n_matched(self) -> int:
        """The number of triggers paired with a step."""
        return len(self.trigger_times)

    @property
    def n_stray(self) -> int:
        """The number of triggers that match no step."""
        return len(self.stray_times)

    def describe(self) -> dict[str, str]:
        """Return the diagnostics as labelled facts, ready to print."""
        errors = 1e3 * np.abs(self.residuals)
        strays = listing(f"{time:.3f}" for time in self.stray_times[:3])
        more = ", ..." if self.n_stray > 3 else ""
        trials = f"{listing(self.trials_left_out)} ({self.n_steps_left_out} steps)"
        drift = f"{round(self.drift_ppm, 1) + 0:+.1f} ppm (positive: the log's clock is fast)"
        facts = {
            "Triggers mark": MARKS.get(self.marks, self.marks),
            "Triggers matched": str(self.n_matched),
            "Triggers lost": str(self.n_lost),
            "Triggers unmatched": f"{self.n_stray} (at {strays}{more} s)" if strays else "0",
            "Clock drift": "not measurable" if np.isnan(self.drift_ppm) else drift,
            "Timing residuals": (
                f"{np.sqrt(np.mean(errors**2)):.2f} ms RMS, {errors.max():.2f} ms at most"
            ),
            "Trials not found": trials if self.trials_left_out else "none",
            "Irregular steps": str(self.n_irregular),
            "Steps outside the recording": str(self.n_outside),
            "Step onsets": "on samples" if self.on_samples else "between samples (interpolated)",
        }
        if self.n_untimed:
            facts["Steps that no trigger times"] = str(self.n_untimed)
        if self.edge:
            edge = "both edges" if self.edge == "both" else f"the {self.edge} edge"
            why = "as asked" if self.edge_asked else "as decided from the recording"
            bursts = f"; a burst of pulses at {self.burst_rate:.0f} Hz counts as one"
            facts["Onsets taken at"] = f"{edge} of the triggers, {why}" + bursts * bool(
                self.burst_rate
            )
        if self.codes:
            facts["Trigger codes"] = listing(f"{name} = {state}" for name, state in self.codes)
        if self.latency:
            facts["Latency added"] = f"{1e3 * self.latency:g} ms"
        return facts

    def __repr__(self) -> str:
        facts = "; ".join(f"{label.lower()}: {fact}" for label, fact in self.describe().items())
        return f"<Alignment | {facts}>"

    def _repr_html_(self) -> str:
        facts = self.describe().items()
        rows = (f"<tr><th>{label}</th><td>{escape(fact)}</td></tr>" for label, fact in facts)
        return f"<table><caption>Alignment</caption>{''.join(rows)}</table>"
