"""Least squares for kernels, by several routes that all give the same answer."""

from ..coding import BINARY_CODINGS, SIGNED_CODINGS
from ..model import Model
from ..timeline import Timeline
from .base import Solver
from .dense import DenseSolver
from .shifts import ShiftSolver
from .states import StateSolver


def choose_solver(timeline: Timeline, model: Model, coding: str) -> Solver:
    """The fastest route that this stimulus and model allow."""
    # The fast routes work in B1m1, which spans a B01 model only if that is closed.
    if coding in BINARY_CODINGS and (coding in SIGNED_CODINGS or model.is_closed):
        for route in (StateSolver, ShiftSolver):
            if solver := route.detect(timeline, model, coding):
                return solver
    return DenseSolver(timeline, model, coding)
