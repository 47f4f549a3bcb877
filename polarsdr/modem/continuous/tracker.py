"""A fixed-lag smoother that tracks a slowly rotating phase through noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import isa
from polarsdr.modem.continuous.phase_layout import PHASES

_CIRCLE = np.exp(2j * np.pi * np.arange(PHASES) / PHASES)
_MAX_EVIDENCE = 12.0  # per step: more would underflow float32


@dataclass(frozen=True)
class PhaseModel:
    """A Markov model: the phase advances by its rate and diffuses by 1/64 cycle in each step.

    Rates are in cycles per step.
    """

    max_rate: float
    rate_spacing: float
    # Probabilities in each step.
    rate_change: float  # to the next rate up, and to the next one down
    rate_jump: float  # to any rate
    jump: float  # to any rate and any phase


class PhaseTracker:
    """A fixed-lag smoother on a hidden Markov model of phase and rate.

    Unlike a loop, it has no pull-in time, and a burst's first symbols gain from those after them.
    """

    def __init__(self, model: PhaseModel, steps: int, lag: int) -> None:
        """At most `steps` come in each call, and leave `lag` steps later."""
        reach = int(np.ceil(model.max_rate / model.rate_spacing))
        self._shifts = (PHASES * model.rate_spacing * np.arange(-reach, reach + 1)).astype("f4")
        self._model, self._lag = model, lag
        self._likelihoods = np.ones((steps + lag, PHASES), np.float32)
        self._forward = np.ones((steps + lag, len(self._shifts), PHASES), np.float32)
        self._backward = np.empty_like(self._forward[:2])
        self._posteriors = np.empty((steps, PHASES), np.float32)
        self._slot = 0
        self._phase = 0.0
        self._kernel = isa.load("modem.continuous.trellises")

    def process(self, evidence: NDArray) -> NDArray[np.float64]:
        """Unwrapped phases φ in cycles, from log-likelihoods Re(evidence·exp(−2πjφ)).

        The result begins with the last phase of the call before, for interpolation.
        """
        evidence = evidence / np.maximum(abs(evidence) / _MAX_EVIDENCE, 1)
        slots = (self._slot + np.arange(len(evidence))) % len(self._likelihoods)
        self._likelihoods[slots] = np.exp((evidence[:, None] * _CIRCLE.conj()).real)
        posteriors = self._posteriors[: len(evidence)]
        self._kernel.track_phase(
            self._likelihoods,
            self._forward,
            self._slot,
            self._lag,
            self._shifts,
            self._model.rate_change,
            self._model.rate_jump,
            self._model.jump,
            self._backward,
            posteriors,
        )
        self._slot = int(slots[-1] + 1) % len(self._likelihoods)

        phases = np.empty(len(evidence) + 1)
        phases[0] = self._phase
        phases[1:] = np.angle((posteriors * _CIRCLE).sum(axis=1)) / (2 * np.pi)
        phases[1:] -= np.rint(phases[1:] - phases[:-1]).cumsum()
        self._phase = phases[-1]
        return phases
