"""The errors and warnings that users see."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType


class InputError(ValueError):
    """An argument that cannot be used. The message names it, its value and the remedy."""


class AccuracyWarning(UserWarning):
    """The result stands, but is less precise than was asked for or is usual."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{module} is not installed. In your clone of lmmcore, run: pip install '.[{extra}]'",
            name=module,
        ) from error


@contextmanager
def naming(trade: object) -> Iterator[None]:
    """Say which trade an InputError is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"trade {trade!r}: {error}") from None
