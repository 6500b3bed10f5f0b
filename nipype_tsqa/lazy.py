"""Putting off imports and garbage collection, so that commands start quickly."""

import gc
import importlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any


def lazy_names(
    package: str, modules: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Make a package's ``__getattr__`` and ``__dir__`` from the submodule that defines each name.

    The package also imports these names under ``TYPE_CHECKING``, which gives them their types.
    """

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{modules[name]}"), name)

    def listing() -> list[str]:
        return sorted(importlib.import_module(package).__all__)

    return find, listing


@contextmanager
def without_collecting() -> Iterator[None]:
    """Pause the garbage collector, which slows imports and drawing by a tenth and frees little."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
