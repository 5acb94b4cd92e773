"""Jobs with several markets, their own indices, and books from elsewhere."""

import json

import pytest

from lmmcore import market as mk
from lmmcore.cli.job.reader import read_job
from lmmcore.cli.main import main
from tests.market.quotes import TODAY
from tests.market.test_ore import FIXED, FLOATING, leg, tags, trade_xml

JOB = """valuation_date = 2025-03-14

[[indices]]
name = "Mine"
like = "Euribor3M"
fixed_frequency = "6M"

[markets.usd.curve]
index = "SOFR"
quotes = [{ type = "swap", tenor = "2Y", rate = "4%" }, { tenor = "10Y", rate = "3.9%" }]

[markets.eur.curve]
index = "Euribor6M"
swaps = { 2Y = "2.4%", 10Y = "2.7%" }

[markets.own.curve]
index = "Mine"
swaps = { 2Y = "2.3%", 10Y = "2.6%" }

[[trades]]
"""
SWAP = 'id = "A"\ntype = "swap"\nside = "payer"\nstrike = "3%"\nlength = "5Y"\nnotional = 1e6\n'


@pytest.fixture
def run(tmp_path, capsys):
    def run(trades, job=JOB):
        (tmp_path / "job.toml").write_text(job + trades)
        status = main(["price", str(tmp_path / "job.toml"), "--json"])
        out, err = capsys.readouterr()
        return status, {x["id"]: x for x in json.loads(out)["trades"]} if out else {}, err

    return run


def test_each_trade_is_priced_in_its_own_market(run, tmp_path):
    rows = (
        'A,usd,Pay,10mm\nB,eur,Rec,"(10,000,000)"\nC,own,pay fixed,€10mm\nD,usd,Rec,"$10,000,000"'
    )
    (tmp_path / "book.csv").write_text("id,market,side,notional\n" + rows, encoding="utf-8")
    status, found, _ = run('file = "book.csv"\ntype = "swap"\nstrike = "3%"\nlength = "5Y"')
    swap = mk.Swap(side="payer", notional=1e7, strike=0.03, length="5Y")
    own = mk.Index("Euribor3M", fixed_frequency="6M")
    for name, index, rates in (
        ("A", "SOFR", (4, 3.9)),
        ("B", "Euribor6M", (2.4, 2.7)),
        ("C", own, (2.3, 2.6)),
    ):
        curve = mk.Curve.from_swaps(
            TODAY, index, dict(zip(("2Y", "10Y"), rates, strict=True)), unit="percent"
        )
        assert found[name]["price"] == pytest.approx(swap.value(mk.Market(curve)))
    assert status == 0 and found["D"]["price"] == -found["A"]["price"]
    assert [found[name]["currency"] for name in "ABC"] == ["USD", "EUR", "EUR"]


def test_an_ore_trade_finds_its_market_or_fails_alone(run, tmp_path):
    other = leg("Floating", "false", "1M", index="EUR-EURIBOR-1M")
    trades = [
        ("known", "Swap", FIXED + FLOATING),
        ("lost", "Swap", FIXED + other),
        ("fx", "FxOption", ""),
    ]
    (tmp_path / "ore.xml").write_text(tags(Portfolio="".join(trade_xml(*x) for x in trades)))
    status, found, err = run('file = "ore.xml"')
    job = read_job(tmp_path / "job.toml")
    assert status == 1 and job.tasks["known"].market is job.markets["eur"]
    assert found["known"]["price"] < 0 and "EUR-EURIBOR-1M" in found["lost"]["error"]
    assert "fx: TradeType = 'FxOption'" in err


def test_a_plain_note_needs_no_model(run):
    note = 'id = "N"\ntype = "callable_note"\nmarket = "eur"\ncoupon = "2.4%"\nlength = "2Y"\n'
    status, found, _ = run(note + "exercise_dates = []")
    assert status == 0 and found["N"]["price"] == pytest.approx(1, abs=5e-4)
    assert "needs [calibration]" in run(note)[2]


@pytest.mark.parametrize(
    ("trade", "change", "message"),
    [
        (SWAP, (), "market is missing, and several would do. Give one of 'usd', 'eur', 'own'"),
        (SWAP + 'market = "gbp"', (), "line 27, trade 'A': market = 'gbp' is not known"),
        (SWAP.replace('"3%"', "[0.03, 0.04]") + 'market = "usd"', (), "strike has 2 entries for 5"),
        (SWAP.replace("1e6", '"€1mm"') + 'market = "usd"', (), "is not in USD"),
        (
            SWAP,
            ('swaps = { 2Y = "2.4', 'swap = { 2Y = "2.4'),
            "line 14, [markets.eur.curve]: 'swap'",
        ),
        (SWAP, ('like = "Euribor3M"', ""), "currency is missing"),
        (SWAP, ("[[indices]]", "[calibration]\n[[indices]]"), "[markets.NAME.calibration]"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_slips_are_found_before_anything_is_priced(run, trade, change, message):
    status, _, err = run(trade, JOB.replace(*change) if change else JOB)
    assert status == 2 and message in err
