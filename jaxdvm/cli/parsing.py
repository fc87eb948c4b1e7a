"""Read the values of --set, --vary and --jumps."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from jaxdvm.errors import InputError
from jaxdvm.grid.memory import require_memory


def assignments(texts: Iterable[str]) -> dict[str, float]:
    return _by_name("--set", "K=2.5", texts, _number)


def axes(texts: Iterable[str]) -> dict[str, np.ndarray]:
    return _by_name("--vary", "K=1:4:100, K=1:1000:100:log or K=1,2,5", texts, _axis)


def times(text: str) -> list[float]:
    try:
        return [_number(part) for part in text.split(",")]
    except _Malformed as problem:
        raise InputError(f"--jumps {text}: {problem}. Write it like 50,50.5.") from None


def spaced(start: float, stop: float, count: int, logarithmic: bool = False) -> np.ndarray:
    require_memory(32 * count, f"{count:,} values", "Ask for fewer.")
    return (np.geomspace if logarithmic else np.linspace)(start, stop, count)


class _Malformed(Exception):
    pass


def _by_name(
    option: str, example: str, texts: Iterable[str], read: Callable[[str], Any]
) -> dict[str, Any]:
    values = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if name in values:
            raise InputError(f"{option} names {name} twice. Give it once.")
        try:
            if not (name and equals and value):
                raise _Malformed("it needs a name, an equals sign and a value")
            values[name] = read(value)
        except _Malformed as problem:
            raise InputError(f"{option} {text}: {problem}. Write it like {example}.") from None
    return values


def _number(text: str) -> float:
    try:
        number = float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise _Malformed(f"{text!r} is not a number") from None
    if not np.isfinite(number):
        raise _Malformed(f"{text!r} is not a finite number")
    return number


def _axis(text: str) -> np.ndarray:
    if ":" not in text:
        return np.array([_number(part) for part in text.split(",")])
    parts = text.split(":")
    logarithmic = len(parts) == 4 and parts[3].strip().lower() == "log"
    if len(parts) != 3 + logarithmic:
        raise _Malformed("a range is FROM:TO:COUNT, optionally followed by :log")
    start, stop, count = map(_number, parts[:3])
    if count < 1 or not count.is_integer():
        raise _Malformed("the count must be a whole number, 1 or more")
    if (start == stop) != (count == 1):
        raise _Malformed("a range needs two different ends and a count of 2 or more")
    if logarithmic and min(start, stop) <= 0:
        raise _Malformed("both ends of a log range must be above zero")
    return spaced(start, stop, int(count), logarithmic)
