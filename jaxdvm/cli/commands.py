"""The commands and their options."""

from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

import click

from jaxdvm.version import __version__

_FILE = click.Path(path_type=Path)


def _options(*decorators: Callable[..., Any]) -> Callable[..., Any]:
    return lambda command: reduce(lambda inner, outer: outer(inner), reversed(decorators), command)


_inputs = _options(
    click.argument("model"),
    click.option(
        "--set",
        "assignments",
        multiple=True,
        metavar="NAME=VALUE",
        help="A parameter or initial value. Repeat for more.",
    ),
    click.option(
        "--vary",
        multiple=True,
        metavar="NAME=FROM:TO:COUNT[:log]",
        help="An axis of the grid; or a list, as in K=1,2,5. Repeat for more.",
    ),
    click.option("--out", type=_FILE, metavar="FILE", help="Save the result as .nc or .csv."),
    click.option(
        "--plot", "figure", type=_FILE, metavar="FILE", help="Draw it as .png, .pdf or .svg."
    ),
)
_accuracy = _options(
    click.option("--rtol", type=float, help="The relative tolerance.  [default: 1e-6]"),
    click.option("--max-steps", type=float, metavar="COUNT", help="The most steps in one cell."),
    click.option("--max-step", type=float, help="The longest step."),
    click.option(
        "--jumps", metavar="T1,T2,...", help="Times at which the rates are discontinuous."
    ),
    click.option("--precision", type=click.Choice(["double", "single"]), default="double"),
    click.option("--progress/--no-progress", default=True, help="Show a progress bar."),
)
_state = click.option(
    "--state", multiple=True, metavar="NAME", help="A state to draw. Repeat for more."
)
_kind = click.option(
    "--kind", type=click.Choice(["series", "phase"]), help="How to draw a simulation."
)
_variable = click.option(
    "--variable", metavar="NAME", help="Draw this variable of a scan, such as period."
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="jaxdvm")
def cli() -> None:
    """Models of diel vertical migration in zooplankton.

    MODEL is a name from `jaxdvm models`, or file.py:name for a Model of your own.
    """


@cli.command()
@click.argument("name", required=False)
def models(name: str | None) -> None:
    """List the built-in models, or describe one model."""
    from jaxdvm.cli import actions

    actions.models(name)


@cli.command()
@_inputs
@click.option("--until", type=float, required=True, help="The last time. The first is 0.")
@click.option(
    "--points", type=click.IntRange(2), default=2001, show_default=True, help="Times to save."
)
@_kind
@_state
@click.option("--solver", metavar="NAME", help="auto, tsit5, dopri5, dop853, rk4 or rodas4.")
@click.option("--atol", type=float, help="The absolute tolerance.  [default: 1e-9]")
@_accuracy
def simulate(**options: Any) -> int:
    """Integrate MODEL over time.

    \b
    jaxdvm simulate inducible-defence --set Ey=2 --until 500 --plot run.png
    """
    from jaxdvm.cli import actions

    return actions.simulate(**options)


@cli.command()
@_inputs
@_variable
@_state
@click.option("--extinct-below", type=float, help="The density of extinction.  [default: 1e-30]")
@click.option("--stability/--no-stability", default=True, help="Also find the equilibria.")
@click.option("--t-max", type=float, help="Give up on a cell at this time.  [default: never]")
@_accuracy
def scan(**options: Any) -> int:
    """Map what MODEL does in the long run, over a grid.

    \b
    jaxdvm scan inducible-defence --vary Ey=1:4:256 --vary Mx=1:3:256 --plot map.png
    """
    from jaxdvm.cli import actions

    return actions.scan(**options)


@cli.command()
@click.argument("result", type=_FILE)
@click.option(
    "--plot", "figure", type=_FILE, metavar="FILE", required=True, help="A .png, .pdf or .svg file."
)
@_variable
@_kind
@_state
@click.option("--model", metavar="FILE.py:NAME", help="Your own model, for a phase plane.")
def plot(**options: Any) -> None:
    """Draw a RESULT that was saved as NetCDF.

    \b
    jaxdvm plot map.nc --variable period --plot period.pdf
    """
    from jaxdvm.cli import actions

    actions.plot(**options)
