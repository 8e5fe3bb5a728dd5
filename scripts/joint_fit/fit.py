"""The fit, and the refits that leave a source out."""

import numpy as np
from scipy.optimize import least_squares

# In the logarithms: far above the engine's rounding, and the most that a round may move them.
_STEP, _REACH = 0.03, 0.5
# Fixed, since a change of their number is a step in the misfit.
_PASSES = 8
_MOST_ROUNDS, _SETTLED = 12, 0.3


class Fit:
    """Fits a family to sources. Each round takes the sources' predictions as linear."""

    def __init__(self, family, sources):
        self.family, self.sources = family, sources
        self.guess = family.numbers_like(family.template)
        self._edges = np.cumsum([len(each.measured) for each in sources])[:-1]

    def predicted(self, numbers):
        """Return all sources' values, end to end."""
        model = self.family.model(numbers, _PASSES)
        return np.concatenate([each.predict(model) for each in self.sources])

    def slopes(self, numbers):
        """Return the derivatives of `predicted`."""
        # Downwards, since the density has a ceiling.
        lower = [self.predicted(numbers - step) for step in _STEP * np.eye(len(numbers))]
        return (self.predicted(numbers) - np.array(lower)).T / _STEP

    def residuals(self, numbers, predicted, left_out=None):
        """Return the misfits of every source but those of one origin, and the roughness."""
        pairs = zip(self.sources, np.split(predicted, self._edges), strict=True)
        misfits = [each.residuals(own) for each, own in pairs if each.origin != left_out]
        return np.concatenate([*misfits, self.family.roughness(numbers, self.guess)])

    def solve(self, numbers, left_out=None, slopes=None):
        """Return the best numbers. Any ``slopes`` are those at the start."""

        def misfit(trial, predicted):
            return (self.residuals(trial, predicted, left_out) ** 2).sum()

        now, reach = self.predicted(numbers), _REACH
        for _ in range(_MOST_ROUNDS):
            slopes = self.slopes(numbers) if slopes is None else slopes
            trial = self._linear_best(numbers, now, slopes, reach, left_out)
            then = self.predicted(trial)
            gain = misfit(numbers, now) - misfit(trial, then)
            if gain > 0:
                numbers, now, slopes = trial, then, None
            else:
                reach /= 3
            if abs(gain) < _SETTLED:
                break
        return numbers

    def _linear_best(self, numbers, predicted, slopes, reach, left_out):
        def residuals(move):
            return self.residuals(numbers + move, predicted + slopes @ move, left_out)

        return numbers + least_squares(residuals, 0 * numbers, bounds=(-reach, reach), ftol=1e-4).x

    def without_each(self, best):
        """Return the refitted model for each origin that is left out."""
        slopes = self.slopes(best)
        origins = dict.fromkeys(each.origin for each in self.sources)
        return {name: self.family.model(self.solve(best, name, slopes)) for name in origins}
