"""Find the model that the command line names."""

import codecs
import inspect
import sys
import traceback
from pathlib import Path
from types import ModuleType

from jaxdvm.analysis.sweep import computing_in
from jaxdvm.errors import InputError, first_line, suggest
from jaxdvm.model import Model
from jaxdvm.models._catalogue import BUILT_IN


def load_model(text: str) -> Model:
    """A built-in's name, or file.py:name. The name may be left out if the file has one model."""
    if (name := text.lower().replace("_", "-")) in BUILT_IN:
        return BUILT_IN[name]()
    file, _, name = (text, "", "") if text.lower().endswith(".py") else text.rpartition(":")
    if not file.lower().endswith(".py"):
        raise InputError(
            f"There is no model {text!r}. {suggest(text, BUILT_IN)} Name your own as file.py:name."
        )
    path = Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check its name and folder.")
    try:
        with computing_in("double"):  # for the arrays that the file makes as it loads
            return _pick(_run(path), path, name)
    except _NotFound as error:
        raise InputError(str(error)) from None
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        told = (
            str(error) if isinstance(error, InputError) else f"{first_line(error)}. Mend the file."
        )
        raise InputError(f"{place}: {told}") from error


class _NotFound(Exception):
    pass


def _run(path: Path) -> dict[str, object]:
    """As Python would run a script, except that its `__name__` is not "__main__"."""
    source: str | bytes = path.read_bytes()
    if isinstance(source, bytes) and source.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        source = source.decode("utf-16")  # what Windows PowerShell writes
    module = sys.modules["jaxdvm_user_model"] = ModuleType("jaxdvm_user_model")
    module.__file__ = str(path)
    sys.path.insert(0, str(path.resolve().parent))
    exec(compile(source, str(path), "exec"), vars(module))
    return vars(module)


def _pick(names: dict[str, object], path: Path, name: str) -> Model:
    models = {key: value for key, value in names.items() if isinstance(value, Model)}
    if not name and len(models) == 1:
        return next(iter(models.values()))
    found = names.get(name)
    if inspect.isfunction(found) and _needs_no_arguments(found):
        found = found()
    if isinstance(found, Model):
        return found
    if not models:
        raise _NotFound(f"{path} defines no Model. Add: model = jaxdvm.Model(f, states, params)")
    if not name:
        raise _NotFound(f"{path} defines {', '.join(models)}. Choose one, as in {path}:name.")
    raise _NotFound(f"{path} has no Model called {name!r}. {suggest(name, models)}")


def _needs_no_arguments(function: object) -> bool:
    try:
        inspect.signature(function).bind()  # type: ignore[arg-type]
    except TypeError:
        return False
    return True
