"""The small integers that results hold. Files store them, so their values never change."""

from enum import IntEnum


class Status(IntEnum):
    """How an integration ended."""

    SUCCESS = 0
    MAX_STEPS = 1
    BLOW_UP = 2
    NOT_FINITE = 3
    NEGATIVE = 4
    BAD_TIMES = 5

    @property
    def message(self) -> str:
        """The cause and its remedy."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.SUCCESS: "The integration reached its end.",
    Status.MAX_STEPS: (
        "The solver ran out of steps. Raise max_steps for a long run, use solver 'auto' or "
        "'rodas4' for a stiff model, and smooth any switch on a state into a sigmoid."
    ),
    Status.BLOW_UP: (
        "A state grew without bound, or the rates became undefined on the way. Check the "
        "equations and parameters; if the rates jump at known times, list those in jumps."
    ),
    Status.NOT_FINITE: (
        "The rates are NaN or infinite at the start. Look for a division by zero, or a root "
        "or logarithm of a negative number."
    ),
    Status.NEGATIVE: (
        "A state went below zero, though the model is declared positive. Make each loss "
        "vanish as its state does, or pass positive=False to Model."
    ),
    Status.BAD_TIMES: "The times are not finite and in increasing order. Sort them.",
}


class Regime(IntEnum):
    """What a cell of a scan does in the long run."""

    EQUILIBRIUM = 0
    CYCLE = 1
    IRREGULAR = 2
    UNDECIDED = 3
    FAILED = 4
