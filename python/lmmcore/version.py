"""Which release this is."""

import functools
import importlib.metadata


@functools.cache
def release() -> str:
    try:
        return importlib.metadata.version("lmmcore")
    except importlib.metadata.PackageNotFoundError:
        return "source tree"
