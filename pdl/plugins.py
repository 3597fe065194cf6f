"""Load a class that a user names as `file.py:Class` or `package.module:Class`."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from pdl.exceptions import InputError, PdlError
from pdl.storage.files import md5


def _load_file(path: Path) -> ModuleType:
    name = f"pdl_plugin_{md5(path)}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def load_class(name: str, base: type, field: str) -> Any:
    """Import the class, which must extend `base`. A file is found from the working folder."""
    where, _, attribute = name.rpartition(":")
    if not where:
        raise InputError(f"{field}: `{name}` is not built in. Name a class as file.py:Class.")
    try:
        module = (
            _load_file(Path(where)) if where.endswith(".py") else importlib.import_module(where)
        )
        found = getattr(module, attribute)
    except Exception as error:
        raise InputError(
            f"{field}: cannot load `{name}` ({type(error).__name__}: {error}). "
            "Check the name, and that the file imports without error."
        ) from None
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{field}: `{name}` must be a subclass of {base.__name__}.")
    return found


def build(name: str, base: type, field: str, *arguments: Any, **options: Any) -> Any:
    """Load the class and make an instance of it."""
    found = load_class(name, base, field)
    try:
        return found(*arguments, **options)
    except PdlError:
        raise
    except Exception as error:
        raise InputError(
            f"{field}: `{name}` failed to start ({type(error).__name__}: {error}). "
            "Check its methods and its `options`."
        ) from None
