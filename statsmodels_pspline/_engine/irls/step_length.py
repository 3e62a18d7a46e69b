"""How far to go along each step of reweighting, judged from the step before it."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array

# Steps circle the solution if, after the first few, one keeps this share of the last
# one's squared length and turns so that their cosine is below this.
_UNDAMPED_STEPS = 8
_CIRCLING_SQUARED_RATE = 0.95
_CIRCLING_COSINE = 0.9

# Circling steps are halved, down to this fraction.
_SHORTEST_FRACTION = 0.125

# Steps creep if one keeps this share of the last one's length, with this cosine.
_CREEPING_RATE = 0.5
_CREEPING_COSINE = 0.99


@dataclass
class StepLength:
    """Shortens steps that circle the solution, and stretches those that creep.

    Attributes
    ----------
    longest : float
        The most that a step may be stretched. It is halved when a stretch overshoots.
    fraction : float
        The part of an unstretched step that is taken.
    last_step : tuple, optional
        The previous move and its squared length, unless that move was stretched.
    last_stretched : array, optional
        The latest move that was stretched.
    """

    longest: float
    fraction: float = 1.0
    last_step: tuple[Array, float] | None = None
    last_stretched: Array | None = None

    def propose(self, iteration: int, move: Array, squared_length: float) -> float:
        """Return the multiple of a weighted ``move`` in the linear predictor to take.

        Parallel steps that shrink at a steady rate add up to 1 / (1 - rate) of the
        first, which is the stretch.
        """
        previous = self.last_step
        self.last_step = (move, squared_length)
        if previous is None:
            return self.fraction
        previous_move, previous_squared_length = previous
        if not squared_length * previous_squared_length:
            return self.fraction

        rate = np.sqrt(squared_length / previous_squared_length)
        cosine = move @ previous_move / (rate * previous_squared_length)
        is_circling = rate**2 > _CIRCLING_SQUARED_RATE and cosine < _CIRCLING_COSINE
        if is_circling and iteration > _UNDAMPED_STEPS:
            self.fraction = max(self.fraction / 2, _SHORTEST_FRACTION)
        if self.longest <= 1 or cosine < _CREEPING_COSINE or rate < _CREEPING_RATE:
            return self.fraction

        if self.last_stretched is not None and move @ self.last_stretched < 0:
            self.longest = max(self.longest / 2, 1.0)
        self.last_step = None
        self.last_stretched = move
        return self.fraction / max(1 - rate, 1 / self.longest)
