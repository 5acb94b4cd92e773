"""Which release this is."""

import functools
import importlib
import importlib.metadata
from collections.abc import Iterable


@functools.cache
def release() -> str:
    try:
        return importlib.metadata.version("lmmcore")
    except importlib.metadata.PackageNotFoundError:
        return "source tree"


def releases(libraries: Iterable[str]) -> str:
    """Ours, and those of the libraries as this process has them loaded."""
    others = (f"{name} {importlib.import_module(name).__version__}" for name in libraries)
    return " and ".join([f"lmmcore {release()}", *others])
