"""Refuse a result that would not fit in memory, before any work starts."""

from pathlib import Path

import psutil

from jaxdvm.errors import InputError

_SHARE = 0.5  # saving or drawing a result makes a copy of it
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(size: int, what: str, remedy: str) -> None:
    allowed = int(_SHARE * _free_bytes())
    if size > allowed:
        raise InputError(
            f"{what} would take {size / 1e9:,.1f} GB, and there is memory for "
            f"{allowed / 1e9:,.1f} GB. {remedy}"
        )


def _free_bytes() -> int:
    free = psutil.virtual_memory().available
    for limit_file in _CONTAINER_LIMITS:  # psutil sees the host, not the container
        try:
            limit = int(Path(limit_file).read_text())
        except (OSError, ValueError):
            continue
        free = min(free, max(limit - psutil.Process().memory_info().rss, 0))
    return free
