"""What the command answers before torch is loaded, and what a fresh process can load."""

import re
import subprocess
import sys

import pytest

import lmmcore as lmm
from lmmcore import market as mk
from tests.market.quotes import made_up

WITHOUT_TORCH = """
import sys
sys.modules["torch"] = sys.modules["numpy"] = None
from lmmcore.cli.main import main
sys.exit(main(sys.argv[1:]))
"""


def run(code, *arguments):
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)


@pytest.mark.parametrize(("flag", "words"), [("--help", "explain"), ("--version", lmm.__version__)])
def test_help_and_version_need_no_torch(flag, words):
    done = run(WITHOUT_TORCH, flag)
    assert done.returncode == 0 and words in done.stdout


def test_nor_does_a_slip_of_syntax(tmp_path):
    (job := tmp_path / "job.toml").write_text("valuation_date = 2025-03-14\nstrike = 4%\n")
    done = run(WITHOUT_TORCH, "price", job)
    assert done.returncode == 2 and "line 2" in done.stderr and "in quotes" in done.stderr


def test_loading_alone_knows_every_public_class():
    code = """
import lmmcore
from lmmcore.frozen import _TYPES
lmmcore.load
known = set(_TYPES)
from lmmcore import *
print(*(name for name in set(_TYPES) - known if ".risk." not in _TYPES[name].__module__))
"""
    done = run(code)
    assert (done.returncode, done.stdout.strip()) == (0, "")


def test_a_par_swap_prints_as_zero():
    swap = mk.Swap(side="payer", strike="ATM", length="7Y", notional=1e7)
    assert re.search(r"(?m)price +0$", str(mk.price(swap, made_up(), risk=False)))
