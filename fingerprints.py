"""Fingerprints of source code, so that results of edited code never pass for current ones."""

import ast
import sys
import sysconfig
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from . import __version__
from .files import digest
from .targets import locate

RELEASE_KEY = "physioad release"  # under which a run's fingerprint holds `__version__`
_NOT_CODE = ("__doc__", "__firstlineno__", "__slotnames__")
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


def code_fingerprint(names: Iterable[str], ignore: Sequence[str] = ()) -> dict[str, str]:
    """Return a digest for each module that these dotted names depend on, by module name.

    Imports are followed within a name's own package, and into any file that is not installed as
    a library. Comments, docstrings and layout do not count.

    Args:
        names: Modules, classes or functions, as in a `_target_`.
        ignore: Packages to leave out.
    """
    found: dict[str, str] = {}
    pending = [(name, name.partition(".")[0]) for name in names]
    while pending:
        name, package = pending.pop()
        if name in found or f"{name}.".startswith(tuple(f"{item}." for item in ignore)):
            continue
        if name.partition(".")[0] != package and _is_library(name.partition(".")[0]):
            continue
        if path := _source_file(name):
            parent = name if path.stem == "__init__" else name.rpartition(".")[0]
            found[name], imports = _parse(path.read_bytes(), parent)
            pending += [(item, package) for item in imports]
        elif name.startswith("__main__.") and not _source_file("__main__"):
            with suppress(ImportError):  # a notebook has no file to read
                found[name] = digest(_bytecode(locate(name), set()))
        elif "." in name:
            pending.append((name.rpartition(".")[0], package))
    return found


def edited_modules(stored: Mapping[str, str], current: Mapping[str, str]) -> str:
    """Name the modules whose fingerprints differ, or return "".

    The package's own modules count only within one release, since a run that one release began
    must resume in the next.
    """
    names = sorted(name for name in stored if current.get(name, stored[name]) != stored[name])
    if stored.get(RELEASE_KEY) != __version__:
        names = [name for name in names if name.partition(".")[0] not in (RELEASE_KEY, "physioad")]
    return ", ".join(names)


def _source_file(module: str) -> Path | None:
    """Return the .py file of a module, or None for any other name. It imports only parents."""
    origin = getattr(sys.modules.get(module), "__file__", None)
    if origin is None:
        with suppress(ImportError, ValueError, AttributeError):
            origin = getattr(find_spec(module), "origin", None)
    return Path(origin) if origin and origin.endswith(".py") and Path(origin).is_file() else None


def _is_library(package: str) -> bool:
    """Whether a top-level name is installed or part of Python, and so not the user's to edit."""
    spec = None
    with suppress(ImportError, ValueError):
        spec = find_spec(package)
    if spec is None or spec.origin in ("built-in", "frozen"):
        return True
    path = Path(spec.origin or next(iter(spec.submodule_search_locations or ())))
    is_installed = bool({"site-packages", "dist-packages"} & set(path.parts))
    return is_installed or path.is_relative_to(_STANDARD_LIBRARY)


@cache
def _parse(source: bytes, package: str) -> tuple[str, list[str]]:
    """Return the digest of a module's code, and the dotted names that it imports."""
    imports: list[str] = []
    try:
        tree = ast.parse(source)
    except SyntaxError:
        return digest(repr(source)), imports
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                module = resolve_name("." * node.level + (node.module or ""), package)
                imports += [f"{module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node) is not None :]
    return digest(ast.unparse(tree)), imports


def _bytecode(item: Any, seen: set[int]) -> Any:
    """Describe a notebook's class or function, and whatever it uses of the notebook's."""
    item = getattr(item, "__wrapped__", None) or getattr(item, "fget", item)
    parts: Iterable[Any]
    if isinstance(item, CodeType):
        used = [vars(sys.modules["__main__"]).get(name) for name in item.co_names]
        parts = [item.co_code, item.co_names, item.co_consts, used]
    elif isinstance(item, tuple | list | dict):
        parts = item.items() if isinstance(item, dict) else item
    elif not isinstance(item, type | FunctionType):
        return repr(item) if isinstance(item, str | bytes | int | float) else None
    elif item.__module__ != "__main__" or id(item) in seen:
        return item.__name__
    elif isinstance(item, type):
        seen.add(id(item))
        own = {key: value for key, value in vars(item).items() if key not in _NOT_CODE}
        parts = [item.__bases__, own]
    else:
        seen.add(id(item))
        parts = [item.__code__, item.__defaults__, item.__kwdefaults__]
    return [_bytecode(part, seen) for part in parts]
