"""Read an ORE portfolio. What is not understood fails its own trade, and no other."""

from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element

from lmmcore.checks import show
from lmmcore.errors import InputError
from lmmcore.files import FileName
from lmmcore.market.ore import values
from lmmcore.market.ore.legs import Leg, read_leg
from lmmcore.market.ore.options import read_option, read_premiums
from lmmcore.market.ore.trades import OreTrade, Refused
from lmmcore.market.reading import text
from lmmcore.market.reading.xml_files import read_xml, take, unread
from lmmcore.market.trades.trade import Trade

MAX_TRADES = 100_000
_KINDS = ("Swap", "Swaption", "CallableSwap", "CapFloor")
_MOST_NAMED = 3
_LOOKBACK = (
    "Lookback is priced as QuantLib's observation shift. ORE counts a period's days otherwise, so "
    "a coupon may differ from its own by a few days' interest."
)


def read_ore(path: FileName) -> dict[str, Trade]:
    """The trades of a portfolio of the Open Source Risk Engine, by id, each with a `netting_set`.

    One that is not understood is there too, and says why when it is priced.
    """
    root = read_xml(path)
    elements = [root] if root.tag == "Trade" else list(root)
    others = [x.tag for x in elements if x.tag != "Trade"]
    if root.tag not in ("Portfolio", "Trade") or others or not 0 < len(elements) <= MAX_TRADES:
        kind = show(others[0] if others else "Trade")
        raise InputError(
            f"{path} holds {len(elements):,} elements such as {kind} in {show(root.tag)}. Give a "
            f"Portfolio of 1 to {MAX_TRADES:,} Trade elements."
        )
    trades: dict[str, Trade] = {}
    for number, element in enumerate(elements, 1):
        name = element.get("id", "").strip()
        if not name or name in trades:
            raise InputError(f"{path}: trade {number} has the id {show(name)}. Give each its own.")
        envelope, netting_set = element.find("Envelope"), None
        if envelope is not None:  # nothing else in it bears on the price
            netting_set = (envelope.findtext(".//NettingSetId") or "").strip() or None
            element.remove(envelope)
        try:
            trades[name] = OreTrade(netting_set=netting_set, **_terms(element))
        except InputError as error:
            trades[name] = Refused(netting_set=netting_set, reason=str(error))
    return trades


def _terms(element: Element) -> dict[str, Any]:
    kind = values.needed(element, "TradeType", values.words)
    if kind not in _KINDS:
        raise InputError(f"TradeType = {show(kind)} is not priced. {', '.join(_KINDS)} are.")
    data = element.find(f"{kind}Data")
    legs = () if data is None else tuple(map(read_leg, data.findall("LegData")))
    if data is None or not legs:
        raise InputError(f"{kind}Data has no LegData. Add them.")
    notes = _breaks(element) + (_LOOKBACK,) * any(leg.lookback for leg in legs)
    terms = {"kind": kind, "legs": legs, "notes": notes} | _market(legs)
    _check_legs(kind, legs)
    sign, holder = 1.0, data if kind == "CapFloor" else data.find("OptionData")
    if kind == "Swap":
        take(data, "Settlement")  # of another currency's payments
    elif holder is None:
        raise InputError("OptionData is missing. Add it.")
    else:
        side = values.needed(holder, "LongShort", values.words)
        side = {"L": "Long", "S": "Short"}.get(side) or text.word(
            "LongShort", side, ("Long", "Short")
        )
        sign, terms["premiums"] = (
            1.0 if side == "Long" else -1.0,
            read_premiums(holder, legs[0].currency),
        )
        if kind == "CapFloor":
            terms |= {f"{x.lower()}s": values.steps(data, x, values.rate) for x in ("Cap", "Floor")}
            if not terms["caps"] and not terms["floors"]:
                raise InputError("Caps and Floors are both missing. Give one.")
        else:
            terms["option"] = read_option(holder, kind == "Swaption")
    if left := list(islice(unread(element), _MOST_NAMED)):
        raise InputError(
            f"{'; '.join(left)}: this is not understood, and may change the price. State the trade "
            "without it, or leave the trade out."
        )
    size = max(abs(x) for leg in legs for x in leg.notionals.values)
    if size == 0:
        raise InputError("every Notional is 0. Give one that is not.")
    return terms | {"notional": sign * size, "written": size}


def _market(legs: tuple[Leg, ...]) -> dict[str, Any]:
    found = {}
    for name, plural in (("currency", "currencies"), ("index", "indices")):
        named = sorted({x for leg in legs if (x := getattr(leg, name))})
        if len(named) > 1:
            raise InputError(
                f"the legs need two {plural}, {' and '.join(named)}, and a trade is priced in one "
                "market. Give each leg as a trade of its own."
            )
        found[name] = named[0] if named else None
    return found


def _check_legs(kind: str, legs: tuple[Leg, ...]) -> None:
    structured = sum(leg.formula is not None for leg in legs)
    if structured > (kind in ("Swap", "CallableSwap")):
        raise InputError(
            "a CMS leg, or one with its own Caps or Floors, is priced only in a Swap or a "
            "CallableSwap, and only one in each."
        )
    if (kind != "Swap" or structured) and any(any(leg.exchanges) for leg in legs):
        raise InputError("Exchanges of the notional are priced only in a Swap with no option.")
    if kind == "CapFloor" and (len(legs) != 1 or not legs[0].index):
        raise InputError("a CapFloor needs one Floating leg. Give it.")
    if kind in ("Swaption", "CallableSwap") and not structured and all(leg.index for leg in legs):
        raise InputError(f"a {kind} with no Fixed leg is not priced.")


def _breaks(element: Element) -> tuple[str, ...]:
    actions = element.find("TradeActions")
    breaks = (
        [] if actions is None else [x for x in actions if x.findtext("Type", "").strip() == "Break"]
    )
    for action in breaks:
        action.clear()
    return ("its break clause is not priced, here or in ORE.",) if breaks else ()
