import importlib.util
import re
import sys

import pytest

from lmmcore.model import paths
from lmmcore.simulation import hardware
from tests.cpp import building
from tests.cuda.pretend import Pretend


@pytest.fixture(scope="session")
def ptx_targets():
    building.need("nvcc")
    known = re.findall(r"compute_(\d+)", building.run("nvcc", "--list-gpu-arch"))
    return ["75", "120" if "120" in known else "90"]


@pytest.fixture(scope="session")
def emulator(ptx_targets):
    """The configured build of tests/cuda/CMakeLists.txt."""
    return building.configure(
        "emulator",
        building.ROOT / "tests" / "cuda",
        LMMCORE_CUDA="ON",
        CMAKE_CUDA_ARCHITECTURES=";".join(f"{target}-virtual" for target in ptx_targets),
        CMAKE_CUDA_FLAGS="--no-compress",
        Python_EXECUTABLE=sys.executable,
        pybind11_DIR=building.run(sys.executable, "-m", "pybind11", "--cmakedir").strip(),
    )


@pytest.fixture(scope="session")
def emulated_core(emulator):
    building.build(emulator, "_core")
    spec = importlib.util.spec_from_file_location("emulated._core", *emulator.glob("_core*.so"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LMMCORE_EMULATOR_HOST_BUFFERS", "1")  # read as the library loads
        core = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(core)
    return core


@pytest.fixture(scope="session")
def real_gpu():
    """Only `-m gpu` selects these tests, and a run that skipped them all would seem to pass."""
    if reason := hardware.why_no_gpu():
        pytest.exit(f"the GPU tests need a GPU: {reason}", returncode=1)


@pytest.fixture(autouse=True)
def forget_uploads():
    """Constants on one test's pretended GPU mean nothing to the next test's."""
    paths._uploaded.cache_clear()
    hardware._try_launch.cache_clear()


@pytest.fixture
def pretend(monkeypatch):
    """Two pretended GPUs, on which the CPU's kernel runs."""
    with Pretend(monkeypatch) as mode:
        yield mode


@pytest.fixture
def emulated(emulated_core, monkeypatch):
    """Two pretended GPUs, on which the real launchers run nvcc's PTX."""
    with Pretend(monkeypatch, emulated_core) as mode:
        yield mode


@pytest.fixture(
    params=[
        "pretend",
        pytest.param("emulated", marks=pytest.mark.release),
        pytest.param("real_gpu", marks=pytest.mark.gpu),
    ]
)
def gpu(request):
    """Makes device="cuda" work, in each of the three ways."""
    request.getfixturevalue(request.param)
    return request.param
