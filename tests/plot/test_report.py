"""The report: what its figures hold, and what a real browser makes of the page."""

import html
import json
import re
import subprocess
from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("QuantLib")
from lmmcore.cli.main import main
from lmmcore.plot import valuation
from tests.cpp.building import need

HOSTILE = "<img src=x onerror=document.title=1>"
JOB = f"""valuation_date = 2025-03-14
[curve]
index = "SOFR"
swaps = {{1Y = "4.1%", 2Y = "3.95%", 5Y = "3.92%"}}
[calibration]
volatilities = {{1Yx1Y = 109, 1Yx3Y = 104, 3Yx1Y = 104, 3Yx3Y = 99}}
unit = "normal_bp"
[[trades]]
id = "{HOSTILE}"
type = "bermudan_swaption"
side = "payer"
notional = -10_000_000
strike = "4%"
start = "1Y"
length = "2Y"
method = {{name = "backward_bsde", iterations = 30, paths = 2048}}
[[trades]]
id = "par"
type = "swap"
side = "receiver"
notional = 5_000_000
strike = "ATM"
length = "4Y"
"""
LOOK = """<script>onload = () => document.body.textContent = JSON.stringify({
  title: document.title,
  rows: [...document.querySelector("table").rows].map(r => [...r.cells].map(c => c.innerText)),
  images: [...document.images].map(image => image.naturalWidth),
  fetched: performance.getEntriesByType("resource").length,
  spills: [document.documentElement, document.querySelector(".table")].map(
    x => x.scrollWidth > x.clientWidth),
})</script>"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "job.toml").write_text(JOB)
    assert main(["price", str(folder / "job.toml"), "--report", str(folder / "page.html")]) == 0
    return folder / "page.html"


def in_chromium(page, width):
    need("chromium")
    copy = page.with_name("looked.html")
    copy.write_text(page.read_text() + LOOK)
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={page.parent / 'user'}"]
    command = ["chromium", *flags, f"--window-size={width},900", "--dump-dom", copy.as_uri()]
    document = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True)
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", document.stdout, re.S)[1]))


def test_a_browser_shows_the_terms_the_figures_and_ids_as_text(page):
    seen = in_chromium(page, 1600)
    header, option, swap, total = seen["rows"]
    assert header[:5] == ["trade", "type", "side", "notional", "maturity"]
    assert option[:5] == [
        HOSTILE,
        "Bermudan swaption",
        "payer, sold",
        "USD 10,000,000",
        "2028-03-20",
    ]
    assert swap[1:5] == ["Swap", "receiver", "USD 5,000,000", "2029-03-19"]
    assert swap[header.index("price")] == "0" and len(total) == len(header)
    assert len(seen["images"]) >= 6 and min(seen["images"]) > 1000
    assert seen["title"].startswith("SOFR on") and not seen["fetched"] and not seen["spills"][0]


def test_on_a_narrow_screen_the_tables_scroll_and_the_page_does_not(page):
    assert in_chromium(page, 500)["spills"] == [False, True]


def test_a_heat_map_carries_each_number_in_its_cell():
    vega = {"10Yx1Y": -20.4, "2Yx1Y": 1234.0, "2Yx5Y": 7.0, "30Yx30Y": 0.0}
    axes = valuation.risk_figure({"1Y": 1.0}, vega).axes[1]
    cells = {text.get_position(): text.get_text() for text in axes.texts}
    assert cells == {(0, 0): "1,234", (1, 0): "7", (0, 1): "-20"}


def test_a_smiles_fit_shows_each_swaptions_worst_strike():
    common = {"expiry": date(2026, 1, 1), "length": "5Y", "coterminal": True, "simulated_bp": None}
    rows = [
        SimpleNamespace(offset_bp=offset, market_bp=100, model_bp=100 + error, **common)
        for offset, error in ((-100, -3), (0, 0.5), (100, 1))
    ]
    left, right = valuation.fit_figure(SimpleNamespace(swaptions=rows)).axes
    assert [text.get_text() for text in right.texts] == ["-3.00"]
    assert list(left.lines[1].get_ydata()) == [100.5]


def test_wild_first_guesses_do_not_hide_the_interval():
    prices = 100 + 1000 * 0.5 ** np.arange(40)
    history = {"iteration": np.arange(40), "loss": prices, "price": prices}
    found = SimpleNamespace(price=100.0, interval=(99.9, 100.2))
    low, high = valuation.convergence_figure(history, found).axes[1].get_ylim()
    assert 99 < low < 99.9 and 100.2 < high < 101
