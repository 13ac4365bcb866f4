"""The one search for a profile-likelihood limit: the place where a deviance meets its cutoff."""

from collections.abc import Iterator

import numpy as np

#: A search gives up after so many refits.
_MOST_REFITS = 100


class ProfileSearch:
    """Secant steps towards the root of a rising function, kept inside what is known of it.

    Loop over it for places to try, `report` the excess of each over its cutoff, and leave the loop
    when that is small enough. A place may be a coefficient, or the log weight of an added row.
    """

    def __init__(self, guess: float, slope: float, longest: float) -> None:
        """`slope` is about that of the excess, and no step is longer than `longest`."""
        self.guess = guess
        self._slope, self._longest = slope, longest
        self._tried: list[tuple[float, float]] = []

    def __iter__(self) -> Iterator[float]:
        return (self.guess for _ in range(_MOST_REFITS))

    def report(self, excess: float) -> None:
        """Takes the function's value at the guess, and makes the next."""
        place, slope, tried = self.guess, self._slope, self._tried
        if tried and place != tried[-1][0]:
            secant = (excess - tried[-1][1]) / (place - tried[-1][0])
            slope = np.clip(secant, 0.05 * slope, 1e3 * slope)
        tried.append((place, excess))
        guess = place - np.clip(excess / slope, -self._longest, self._longest)

        low = max((x for x, found in tried if found <= 0), default=-np.inf)
        high = min((x for x, found in tried if found > 0), default=np.inf)
        is_slow = len(tried) > 4 and len(tried) % 2 and abs(excess) > abs(tried[-3][1]) / 4
        if np.isfinite(high - low) and (is_slow or not low <= guess <= high):
            guess = (low + high) / 2
        self.guess = float(guess)
