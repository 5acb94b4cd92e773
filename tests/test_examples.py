"""What a new user runs first."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import lmmcore as lmm
from tests.closed_forms import assert_overlap, width
from tests.references import BERMUDANS

ROOT = Path(__file__).parents[1]


def test_the_readmes_example_in_years(capsys):
    code = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    names = {}
    exec(code, names)
    assert len(code.splitlines()) <= 10 and "95% interval" in capsys.readouterr().out
    assert width(names["result"]) < 0.004
    other = lmm.price(names["model"], names["option"], method=lmm.LongstaffSchwartz(), greeks=())
    assert_overlap(names["result"], other)


def test_the_demo_prices_the_papers_receiver(capsys):
    runpy.run_path(str(ROOT / "examples" / "demo.py"))
    printed = capsys.readouterr().out
    price, stderr = map(
        float, re.search(r"price +(\S+) \(standard error (\S+)\)", printed).groups()
    )
    assert abs(price - BERMUDANS["short-8"].lower) < 4 * stderr + BERMUDANS["short-8"].gap
    assert "L_9" in printed


@pytest.mark.release
def test_both_hedges_remove_most_of_the_risk_and_leave_the_mean(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(sys, "argv", ["hedging.py", "100", str(tmp_path / "hedging.png")])
    profits = runpy.run_path(str(ROOT / "examples" / "hedging.py"))["profits"]
    for name in ("adjoint", "networks"):
        assert profits[name].std() < 0.35 * profits["none"].std()
        assert abs(profits[name].mean()) < 4 * profits[name].std() / 10
    assert (tmp_path / "hedging.png").stat().st_size > 0


def test_importing_loads_no_extra_and_nothing_slow():
    code = (
        "import sys, torch; had = set(sys.modules); import lmmcore; lmmcore.price; "
        "print(*set(sys.modules) - had)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    slow = {"QuantLib", "matplotlib", "distributed", "dask", "scipy", "openpyxl", "pandas"}
    assert "lmmcore" in loaded and not slow & set(loaded)


def test_the_manuals_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\(([\w/.]*\.md)?#?([\w-]*)\)", page.read_text()):
            headings = re.findall(
                r"^#+ (.*)", (page.parent / (target or page.name)).read_text(), re.M
            )
            slugs = [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
            assert not anchor or anchor in slugs, (page.name, target, anchor)
