"""`lmmcore info`: what this build can use here, and why a GPU is or is not used."""

import argparse
import platform

import torch

from lmmcore.simulation import hardware
from lmmcore.version import release


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    summary = "show the instruction set, threads and GPUs that lmmcore uses"
    subparsers.add_parser("info", help=summary, description=summary).set_defaults(run=run)


def run(_: argparse.Namespace) -> int:
    available = ", ".join(hardware.instruction_sets())
    rows = [
        ("lmmcore", release()),
        ("Python", platform.python_version()),
        ("torch", str(torch.__version__)),
        ("Instruction set", f"{hardware.instruction_set()} (available: {available})"),
        ("Threads", f"{torch.get_num_threads()} (torch's; OMP_NUM_THREADS sets them)"),
        ("CUDA architectures", hardware.cuda_architectures() or "none"),
        *_gpus(),
    ]
    for name, value in rows:
        print(f"{name:<20}{value}")
    return 0


def _gpus() -> list[tuple[str, str]]:
    if reason := hardware.why_no_gpu():
        return [("GPU", f"not used: {reason}")]
    rows = [("GPU", "used when the device is 'cuda' or 'auto'")]
    for index in range(torch.cuda.device_count()):
        found = torch.cuda.get_device_properties(index)
        size = f"{found.total_memory / 1e9:.0f} GB"
        rows.append((f"cuda:{index}", f"{found.name}, sm_{found.major}{found.minor}, {size}"))
    return rows
