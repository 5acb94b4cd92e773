"""A job's results as rows of text, for the terminal and the report."""

from collections.abc import Mapping

from lmmcore.checks import printable
from lmmcore.cli.job.runner import Results
from lmmcore.cli.output import exposure
from lmmcore.display import aligned, money
from lmmcore.market import Market, Valuation

HEADER = (
    "trade",
    "strike",
    "price",
    "stderr",
    "model's 95% interval",
    "delta/bp",
    "vega/bp",
    "fit, bp",
)
MODEL_RISK_HEADER = ["under other choices", "price", "change"]
_MOST_VEGAS = 10


def title(market: Market) -> str:
    currency = market.index.standard.currency().code()
    return f"{market.index.name} on {market.valuation_date}, in {currency}"


def summary_row(name: str, found: Valuation | None) -> list[str]:
    if found is None:
        return [name, "", "failed"] + [""] * (len(HEADER) - 3)
    return [
        name,
        _strike(found),
        money(found.price, found.price),
        money(found.stderr, found.price),
        " to ".join(money(end, found.price) for end in found.interval or ()),
        *(_total(risk or {}) for risk in (found.delta, found.vega)),
        f"{found.fit.rms_bp:.2f}" if found.fit else "",
    ]


def model_risk_rows(found: Valuation) -> list[list[str]]:
    def change(price: float) -> str:
        return f"{(price - found.price) / abs(found.price):+.1%}" if found.price else ""

    others = (found.model_risk or {}).items()
    return [[label, money(price, found.price or price), change(price)] for label, price in others]


def model_text(found: Valuation) -> str:
    reversion = found.fit and found.fit.implied_mean_reversion
    implied = "" if reversion is None else f" The fit implies a mean reversion of {reversion:z.1%}."
    variance = found.fit and found.fit.variance
    smile = (
        f" (kappa {variance.mean_reversion:.2f}, eta {variance.volatility:.2f})" if variance else ""
    )
    return f"Model: {found.model}{smile}.{implied}" if found.model else ""


def notable(risk: Mapping[str, float], most: int | None = None) -> list[list[str]]:
    """The quotes whose risk shows at five figures, in their own order; or the `most` largest."""
    largest = _largest(risk)
    kept = set(sorted(risk, key=lambda label: -abs(risk[label]))[:most])
    shown = [label for label in risk if label in kept and abs(risk[label]) > 1e-4 * largest]
    return [[label, money(risk[label], largest)] for label in shown]


def rows_with_total(results: Results) -> list[tuple[str, Valuation | None]]:
    """Each trade in the job's order, with None if it failed; and after several, their sum."""
    book = results.trades
    rows = [(name, book.valuations.get(name)) for name in results.job.tasks]
    name = f"total, less {len(book.failures)} failed" if book.failures else "total"
    return [*rows, (name, book.total)] if len(book.valuations) > 1 else rows


def terminal_text(results: Results) -> str:
    trades = rows_with_total(results)
    table = [list(HEADER), *(summary_row(*trade) for trade in trades)]
    lines = [title(results.job.market), "", *aligned(table)]
    for name, found in trades:
        if found is None:
            continue
        chances = [[str(day), f"{p:.1%}"] for day, p in found.exercise_probabilities.items()]
        blocks = [
            aligned([heading, *rows])
            for heading, rows in (
                (["quote", "delta/bp"], notable(found.delta or {})),
                (["swaption", "largest vegas/bp"], notable(found.vega or {}, _MOST_VEGAS)),
                (["exercise", "chance"], chances),
            )
            if rows
        ]
        others = model_risk_rows(found)
        details = [f"  {model_text(found)}"] if found.model else []
        details += (
            _side_by_side([aligned([MODEL_RISK_HEADER, *others])]) + [""] * bool(blocks)
            if others
            else []
        )
        details += _side_by_side(blocks) if blocks else []
        lines += ["", printable(name), *details] if details else []
    if results.exposure:
        lines += ["", *exposure.terminal_lines(results.exposure)]
    elif results.exposure_error:
        lines += ["", "Exposure failed."]
    return "\n".join(lines)


def _strike(found: Valuation) -> str:
    if isinstance(found.strike, tuple):
        return f"{found.strike[0]:.4%} to {found.strike[-1]:.4%}"
    return "" if found.strike is None else f"{found.strike:.4%}"


def _total(risk: Mapping[str, float]) -> str:
    total = sum(risk.values())
    return money(total, max(abs(total), _largest(risk))) if risk else ""


def _largest(risk: Mapping[str, float]) -> float:
    return max(map(abs, risk.values()), default=0.0)


def _side_by_side(blocks: list[list[str]]) -> list[str]:
    height = max(map(len, blocks))
    padded = [block + [" " * len(block[0])] * (height - len(block)) for block in blocks]
    return [("  " + "      ".join(parts)).rstrip() for parts in zip(*padded, strict=True)]
