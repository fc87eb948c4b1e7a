"""What a user is told when something is wrong."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A mistake in the input. The message is one line that names the cause and the fix."""


class ResultWarning(UserWarning):
    """Part of a result failed or was not decided. The rest of it stands."""


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or else lists them."""
    names = list(known)
    folded = [candidate.casefold() for candidate in names]
    nearest = get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {names[folded.index(nearest[0])]!r}?"
    return f"Choose from {', '.join(names)}." if names else "It has none."


def first_line(error: BaseException) -> str:
    """Someone else's exception, cut down to fit in a one-line message."""
    lines = str(error).strip().splitlines()
    return f"{type(error).__name__}: {lines[0].rstrip('.')}" if lines else type(error).__name__
