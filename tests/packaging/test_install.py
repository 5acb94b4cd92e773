"""Each way of installing, into a new environment away from the checkout."""

import re
import shutil
import sys
from pathlib import Path

import pytest

from tests.cpp import building
from tests.cpp.building import ROOT, need, run

pytestmark = pytest.mark.release
CONSTRAINTS = ("--constraint", ROOT / "constraints.txt")
WHERE = "import lmmcore; print(lmmcore.__file__)"


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """With torch alone, so that a dependency which the package fails to declare is missed."""
    folder = tmp_path_factory.mktemp("venv")
    run(sys.executable, "-m", "venv", folder)
    run(folder / "bin/python", "-m", "pip", "install", *CONSTRAINTS, "torch")
    return folder / "bin/python"


@pytest.fixture
def clone(tmp_path):
    """The checkout as it stands, committed to a new repository."""
    need("git")
    folder = tmp_path / "clone"
    for name in run("git", "ls-files", "-zco", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "Test"]):
        run("git", *command, cwd=folder)
    return folder


@pytest.mark.parametrize("route", ["wheel", "sdist", "git"])
@pytest.mark.parametrize("nvcc", [True, False], ids=["nvcc", "no-nvcc"])
def test_installs_and_prices_the_readme_example(route, nvcc, python, clone, tmp_path):
    changes = {"LMMCORE_CUDA": None, "PYTHONPATH": None, "CUDAARCHS": building.ONE_ARCHITECTURE}
    # Sources and build at the same relative paths as under `make`, for ccache.
    changes |= {"TMPDIR": tmp_path, "CCACHE_BASEDIR": tmp_path, "SKBUILD_BUILD_DIR": "build/wheel"}
    if nvcc:
        need("nvcc")
    else:
        changes |= building.without_nvcc(tmp_path)

    package = f"git+{clone.as_uri()}"
    if route != "git":
        run(sys.executable, "-m", "build", f"--{route}", "-o", tmp_path / "dist", clone, **changes)
        (package,) = (tmp_path / "dist").iterdir()
    run(python, "-m", "pip", "uninstall", "--yes", "lmmcore")
    # pip's cache would hand one case the wheel of another.
    run(python, "-m", "pip", "install", "--no-cache-dir", *CONSTRAINTS, package, **changes)
    shutil.rmtree(clone)

    installed = Path(run(python, "-c", WHERE, cwd=tmp_path, **changes).strip()).parent
    assert installed.is_relative_to(python.parents[1])
    sources = ROOT / "python" / "lmmcore"
    for file in sources.rglob("*"):
        if file.is_file() and file.suffix not in (".so", ".pyc"):
            assert (installed / file.relative_to(sources)).exists()

    info = run(python.with_name("lmmcore"), "info", **changes)
    built = building.ONE_ARCHITECTURE if nvcc else "none"
    assert re.search(rf"^CUDA architectures +{built}$", info, re.M)

    # The README's first example needs an extra.
    example = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    (tmp_path / "example.py").write_text(example)
    assert re.search(r"(?i)price\D+\d", run(python, "example.py", cwd=tmp_path, **changes))
