"""Sending the caller's loaded code to workers, so that an edited file cannot change a count.

A user's modules are pickled by value. A worker never imports one that the caller has loaded: an
import inside a function raises `ModuleRequired`, and the caller then sends that module too.
"""

import annotationlib
import functools
import importlib
import io
import os
import pickle
import sys
import sysconfig
import types
import typing
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import cloudpickle

_LIBRARY_DIRECTORIES = (sysconfig.get_path("stdlib"), f"{Path(__file__).parents[1]}{os.sep}")
_IMPORT_STATE = ("__builtins__", "__loader__", "__spec__", "__path__")


class ModuleRequired(BaseException):
    """An import of the module ``args[0]``. A user's ``except Exception`` must not catch it."""


@functools.cache
def _is_user_path(path: str) -> bool:
    is_library = path.startswith(_LIBRARY_DIRECTORIES) or "-packages" in path
    return Path(path).suffix in (".py", "") and not is_library


def find_user_modules() -> dict[str, types.ModuleType]:
    """Return the loaded Python modules outside site-packages, the standard library and cdid."""
    modules = {}
    for name, module in sys.modules.copy().items():
        members = getattr(module, "__dict__", {})
        if members.get("__name__") == name and name not in ("__main__", "__mp_main__"):
            path = members.get("__file__") or next(iter(members.get("__path__", ())), None)
            if path and _is_user_path(path):
                modules[name] = module
    return modules


def _create_module(name: str, search_path: list[str]) -> types.ModuleType:
    module = sys.modules[name] = types.ModuleType(name)
    module.__path__ = search_path
    return module


class _ValuePickler(cloudpickle.Pickler):
    """Cloudpickle's pickler, with the objects that it fails on, or would pickle by name."""

    def reducer_override(self, value: Any) -> Any:
        by_value = cloudpickle.list_registry_pickle_by_value
        match value:
            case types.LazyImportType():
                with suppress(ImportError):  # an optional library, which may never be used
                    return lambda target: target, (value.resolve(),)
                return types.NoneType, ()
            case types.ModuleType() if value.__name__ in by_value():
                # The members are set after the module exists, since modules can import each other.
                members = {k: v for k, v in vars(value).items() if k not in _IMPORT_STATE}
                search_path = list(vars(value).get("__path__", ()))
                return _create_module, (value.__name__, search_path), members
            case typing.TypeAliasType() | typing.NewType() | sentinel():
                return typing.NewType, (value.__name__, object)  # a unique, callable stand-in
            case annotationlib.ForwardRef():
                return str, (value.__forward_arg__,)
            case functools._lru_cache_wrapper() if value.__module__ in {*by_value(), "__main__"}:
                return functools.lru_cache(**value.cache_parameters()), (value.__wrapped__,)
            case types.FunctionType():
                try:
                    _ = value.__annotations__
                except NameError, ImportError:  # a name that only a type checker imports
                    value.__annotations__ = {}
        return super().reducer_override(value)


def serialize_by_value(value: Any) -> bytes:
    """Pickle `value` with the loaded code of the user's modules that it refers to."""
    with ExitStack() as stack:
        for name, module in find_user_modules().items():
            if name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            _ValuePickler(stream := io.BytesIO()).dump(value)
        except Exception as error:
            raise TypeError(
                f"a detector, fading model or code cannot be sent to a worker: {error}. Create "
                "that object in a function with @functools.cache, or use workers=1."
            ) from None
    return stream.getvalue()


def deserialize_in_worker(payload: bytes) -> Any:
    """Unpickle `payload`, after unloading the user's modules of any earlier sweep."""
    for name in find_user_modules():
        del sys.modules[name]
    importlib.invalidate_caches()
    return pickle.loads(payload)


@contextmanager
def block_imports(names: Collection[str]) -> Iterator[None]:
    """Raise `ModuleRequired` where a module in `names` would be imported from its file."""

    class ImportBlocker:
        def find_spec(self, name: str, *_: Any) -> None:
            if name in names:
                raise ModuleRequired(name)

    sys.meta_path.insert(0, blocker := ImportBlocker())
    try:
        yield
    finally:
        sys.meta_path.remove(blocker)
