"""The `jaxdvm` command. JAX and matplotlib load only inside a command, so help is instant."""

import os
import re
import sys
import warnings
from typing import Any, NoReturn

import click
from click.exceptions import NoArgsIsHelpError

from jaxdvm.cli.commands import cli
from jaxdvm.errors import InputError, ResultWarning, first_line

_MISTAKE, _FAILURE, _INTERRUPTED = 2, 1, 130


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy console cannot show every unit
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ResultWarning)
            warnings.showwarning = _show_warning
            status = cli.main(prog_name="jaxdvm", standalone_mode=False)
    except NoArgsIsHelpError as error:
        click.echo(error.format_message())
        status = 0
    except click.ClickException as error:
        _stop(f"{error.format_message()} Try --help.", _MISTAKE)
    except InputError as error:
        _stop(str(error), _MISTAKE)
    except (OSError, MemoryError) as error:
        _stop(
            f"{first_line(error)}. Files that existed before are unchanged or complete.", _FAILURE
        )
    except (click.Abort, KeyboardInterrupt):
        click.echo("interrupted", err=True)
        sys.stdout.flush()
        os._exit(_INTERRUPTED)  # without waiting for a thread that is compiling
    sys.exit(status or 0)


def _stop(message: str, status: int) -> NoReturn:
    click.echo(f"error: {' '.join(message.split())}", err=True)
    sys.exit(status)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    flags = re.sub(r"\b(max_steps|t_max)\b", lambda m: "--" + m[0].replace("_", "-"), str(message))
    click.echo(f"warning: {flags}", err=True)
