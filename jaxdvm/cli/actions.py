"""What each command does."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import jax
import matplotlib
import platformdirs
import xarray as xr

from jaxdvm import plotting
from jaxdvm.analysis.scan import scan as run_scan
from jaxdvm.analysis.scan import variables_of
from jaxdvm.analysis.simulate import simulate as run_simulation
from jaxdvm.cli import parsing, summaries
from jaxdvm.cli.loading import load_model
from jaxdvm.errors import InputError, suggest
from jaxdvm.io import results
from jaxdvm.io.atomic import check_destination
from jaxdvm.model import Model, positive_number
from jaxdvm.plotting import style

_CACHE_BYTES = 500_000_000


def models(name: str | None) -> None:
    click.echo(summaries.catalogue() if name is None else summaries.description(load_model(name)))


def simulate(
    until: float, points: int, kind: str | None, state: tuple[str, ...], **options: Any
) -> int:
    ts = parsing.spaced(0, positive_number("--until", until), points)
    model, axes, settings = _prepare(state, **options)
    if kind == "phase" and len(state or model.states) < 2:
        raise InputError("A phase plane needs two states. Name two, or leave out --kind.")
    run = run_simulation(model, ts, vary=axes, **settings)
    return _deliver(
        run,
        options,
        lambda: summaries.of_simulation(run, list(model.states)),
        kind=kind,
        state=state,
    )


def scan(variable: str | None, state: tuple[str, ...], **options: Any) -> int:
    model, axes, settings = _prepare(state, **options)
    if not axes:
        raise InputError("A scan needs an axis. Add one, as in --vary K=1:4:100.")
    known = variables_of(model, settings["stability"])
    if variable is not None and variable not in known:
        raise InputError(f"This scan has no variable {variable!r}. {suggest(variable, known)}")
    result = run_scan(model, axes, **settings)
    return _deliver(
        result, options, lambda: summaries.of_scan(result), variable=variable, state=state
    )


def plot(result: Path, figure: Path, model: str | None, **choices: Any) -> None:
    check_destination(figure, style.SUFFIXES)
    _keep_compiled_code()
    own = None if model is None else load_model(model)
    _draw(results.read_result(result), figure, model=own, **choices)


def _prepare(
    states: tuple[str, ...],
    model: str,
    assignments: tuple[str, ...],
    vary: tuple[str, ...],
    out: Path | None,
    figure: Path | None,
    jumps: str | None,
    **settings: Any,
) -> tuple[Model, dict[str, Any], dict[str, Any]]:
    """Check all that can be checked before the work starts."""
    for path, suffixes in ((out, results.SUFFIXES), (figure, style.SUFFIXES)):
        if path is not None:
            check_destination(path, suffixes)
    values, axes = parsing.assignments(assignments), parsing.axes(vary)
    if both := sorted(set(values) & set(axes)):
        raise InputError(f"{both[0]} is given to both --set and --vary. Keep one of them.")
    _keep_compiled_code()
    chosen = load_model(model).replace(**values)
    plotting.pick_states(list(chosen.states), states)
    settings["jumps"] = None if jumps is None else parsing.times(jumps)
    return chosen, axes, {name: value for name, value in settings.items() if value is not None}


def _deliver(
    result: xr.Dataset, options: dict[str, Any], summary: Callable[[], str], **choices: Any
) -> int:
    """The exit status is 1 if every cell failed."""
    if options["out"] is None:
        click.echo(summary())
    else:
        results.write_result(result, options["out"])
        click.echo(f"wrote {options['out']}")
    if options["figure"] is not None:
        _draw(result, options["figure"], **choices)
    return int(result["status"].all())


def _draw(result: xr.Dataset, path: Path, **choices: Any) -> None:
    matplotlib.use("agg")
    style.save(plotting.plot(result, **choices), path)
    click.echo(f"wrote {path}")


def _keep_compiled_code() -> None:
    """On disk, so that the next command on the same model starts sooner."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder = platformdirs.user_cache_path("jaxdvm", ensure_exists=True)
        except OSError:
            return
        if not os.access(folder, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
