"""Evidence that a weakly damped oscillation will die out, long before it has."""

import numpy as np


class Laps:
    """Each state's range over one whole lap, in the last three rounds, latest first."""

    def __init__(self, states: int, cells: int) -> None:
        self._swings = np.full((3, states, cells), np.nan)
        self._times = np.full((3, cells), np.nan)

    def note(self, cells: np.ndarray, swing: np.ndarray, time: np.ndarray) -> None:
        for history, latest in ((self._swings, swing), (self._times, time)):
            history[..., cells] = np.concatenate([latest[None], history[:-1, ..., cells]])

    def are_shrinking(self, cells: np.ndarray) -> np.ndarray:
        return np.asarray((np.diff(self._swings[..., cells], axis=0) > 0).all(0).any(0))

    def follow(
        self, cells: np.ndarray, size: np.ndarray, damping: np.ndarray, noise: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Whether the swing r decays as r'/r = damping, and whether as damping + a·r² with a < 0.

        The second is the normal form beside a supercritical Hopf point. It has no cycle.
        """
        swings = self._swings[..., cells]
        widest = np.nan_to_num(swings[0] / size).argmax(0)
        r = swings[:, widest, np.arange(len(cells))]
        shrinkage = np.log(r[1:] / r[:-1])
        rates = shrinkage / np.diff(self._times[:, cells], axis=0)
        linear = (shrinkage[0] > noise) & (np.abs(rates[0] / damping - 1) < 0.5)
        a = (rates - damping) / (r[1:] * r[:-1])
        cubic = (shrinkage > 0.2).all(0) & (a[0] < 0) & (np.abs(a[0] / a[1] - 1) < 0.08)
        return linear, cubic
