"""Price the same way whatever torch settings the caller has in force."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

import torch

from lmmcore.simulation.hardware import fork_safe


@contextlib.contextmanager
def own_torch_settings(device: torch.device) -> Iterator[None]:
    """Gradients on and reduced precision off; on a GPU, sums in a fixed order."""
    with (
        fork_safe(),
        torch.inference_mode(False),
        torch.enable_grad(),
        torch.autocast(device.type, enabled=False),
        _full_precision.held(),
        _fixed_order.held() if device.type == "cuda" else contextlib.nullcontext(),
    ):
        yield


class _Shared:
    """A setting of the whole process: the first thread in makes it, and the last out undoes it."""

    def __init__(self, setting: Callable[[], Iterator[None]]) -> None:
        self.setting = contextlib.contextmanager(setting)
        self.lock, self.holders, self.undo = threading.Lock(), 0, contextlib.ExitStack()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        with self.lock:
            if not self.holders:
                self.undo.enter_context(self.setting())
            self.holders += 1
        try:
            yield
        finally:
            with self.lock:
                self.holders -= 1
                if not self.holders:
                    self.undo.close()


@_Shared
def _full_precision() -> Iterator[None]:
    """TF32 and bfloat16 products keep three digits, which biases a price."""
    backends: Any = torch.backends
    products = backends.cuda.matmul, backends.mkldnn.matmul
    before = [each.fp32_precision for each in products]
    if set(before) <= {"none", "ieee"}:
        yield
        return
    older = "highest"
    with contextlib.suppress(RuntimeError):  # raised if the caller used only the newer switches
        older = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("highest")  # sets both kinds, which torch wants to agree
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(older)
        for each, precision in zip(products, before, strict=True):
            each.fp32_precision = "none"  # to follow `torch.backends`, if it did
            if each.fp32_precision != precision:
                each.fp32_precision = precision


@_Shared
def _fixed_order() -> Iterator[None]:
    """Otherwise `index_add_`, and the gradient of any indexing, add in the order threads arrive."""
    if torch.get_deterministic_debug_mode():
        yield
        return
    memory: Any = torch.utils.deterministic
    fills, memory.fill_uninitialized_memory = memory.fill_uninitialized_memory, False
    torch.set_deterministic_debug_mode("warn")  # an error could stop a user's product or thread
    try:
        yield
    finally:
        torch.set_deterministic_debug_mode("default")
        memory.fill_uninitialized_memory = fills
