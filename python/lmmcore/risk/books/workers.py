"""Run named pieces of work here, on an executor or on Dask, so that none can lose the others."""

import contextlib
import functools
import hashlib
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import torch

from lmmcore import checks
from lmmcore.errors import AccuracyWarning, InputError
from lmmcore.version import release

Name = TypeVar("Name")
T = TypeVar("T")


@dataclass(frozen=True)
class Done(Generic[T]):
    """A value and the accuracy warnings that came with it, or why there is none."""

    value: T | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None


def trade_seed(seed: int, terms: str) -> int:
    """From a digest of the terms, so that a price depends on neither its id nor the book."""
    text = f"{seed}:{terms}".encode(errors="surrogatepass")
    return int.from_bytes(hashlib.sha256(text).digest()[:7], "big")


def checked_executor(executor: Any) -> futures.Executor | None:
    distributed = sys.modules.get("distributed")  # whoever has a Client has imported it
    if distributed and isinstance(executor, distributed.Client):
        executor = executor.get_executor(pure=False)
    if executor is None or isinstance(executor, futures.Executor):
        return executor
    raise InputError(
        f"executor = {checks.show(executor)} cannot run trades. Give a concurrent.futures "
        "executor, a dask.distributed.Client, or None for this process."
    )


def run_all(
    work: Mapping[Name, Callable[[], T]],
    executor: futures.Executor | None,
    finished: Callable[[Name, Done[T]], None],
) -> None:
    """Call `finished`, in this thread, once for each piece as it ends."""
    if executor is None:
        for name, piece in work.items():
            finished(name, attempt(piece))
        return
    threads = torch.get_num_threads()
    try:
        # Dask blames a worker's death on all that was queued there. Alone, the innocent finish.
        for name in _run_on(executor, work, finished, retry=len(work) > 1):
            _run_on(executor, {name: work[name]}, finished, retry=False)
    finally:
        torch.set_num_threads(threads)  # workers in this process change what new threads get


def attempt(piece: Callable[[], T]) -> Done[T]:
    try:
        with collecting_warnings() as notes:
            value = piece()
    except InputError as error:
        return Done(error=str(error))
    except Exception as error:
        if os.environ.get("LMMCORE_TRACEBACK"):
            raise
        return Done(error=f"{type(error).__name__}: {error}")
    return Done(value, tuple(dict.fromkeys(notes)))


def _run_on(
    executor: futures.Executor,
    work: Mapping[Name, Callable[[], T]],
    finished: Callable[[Name, Done[T]], None],
    *,
    retry: bool,
) -> list[Name]:
    """Returns what died with a worker, if it is to be tried again."""
    pending, again = {}, []
    try:
        for name, piece in work.items():
            try:
                # As one callable, so that Dask does not search the arguments for its own tasks.
                pending[executor.submit(functools.partial(_on_worker, piece, release()))] = name
            except Exception as error:
                finished(name, _lost(error))
        for future in futures.as_completed(pending):
            name = pending.pop(future)
            try:
                done = future.result()
            except Exception as error:
                if retry and type(error).__name__ == "KilledWorker":
                    again.append(name)
                    continue
                done = _lost(error)
            finished(name, done)
    finally:
        for future in pending:
            future.cancel()
    return again


def _lost(error: Exception) -> Done[Any]:
    return Done(error=f"the executor did not finish it. {type(error).__name__}: {error}")


def _on_worker(piece: Callable[[], T], wanted_release: str) -> Done[T]:
    """One thread a trade: a slot is then a core, and sums are the same wherever they are taken."""
    if release() != wanted_release:
        return Done(
            error=f"a worker has lmmcore {release()}, not {wanted_release}. Install the same."
        )
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        return attempt(piece)
    finally:
        torch.set_num_threads(threads)


class _Collector:
    """`warnings.catch_warnings` is global, so threads share one and it sorts by thread."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.notes: dict[int, list[str]] = {}
        self.catching = contextlib.ExitStack()

    @contextlib.contextmanager
    def collecting(self) -> Iterator[list[str]]:
        thread = threading.get_ident()
        notes: list[str] = []
        with self.lock:
            if not self.notes:
                self.catching.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", AccuracyWarning)
                warnings.showwarning = functools.partial(self._show, warnings.showwarning)
            outer, self.notes[thread] = self.notes.get(thread), notes
        try:
            yield notes
        finally:
            with self.lock:
                del self.notes[thread]
                if outer is not None:
                    self.notes[thread] = outer
                if not self.notes:
                    self.catching.close()

    def _show(self, otherwise: Any, message: Any, category: Any, *rest: Any, **more: Any) -> None:
        notes = self.notes.get(threading.get_ident())
        if notes is not None and issubclass(category, AccuracyWarning):
            notes.append(str(message))
        else:
            otherwise(message, category, *rest, **more)


collecting_warnings = _Collector().collecting
