"""What a column's name says that it holds."""

from __future__ import annotations

import re

from mcstudy.market.reading.dates import fold

_CLOSE = (
    r"close|closing|schluss\w*|cloture|cierre|chiusura|fechamento|slot\w*|zamkniecie|"
    r"終値|收盘价?|закрытие"
)
_ROLES = {  # the first that matches decides
    "date": r"date\w*|\w*date|datum|fecha|data|dt|time\w*|zeit\w*|day|tag|handelstag|month|"
    r"year|period|unix|epoch|caldt|dtyyyymmdd|日付|日期|дата",
    "returns": r"returns?|rets?|retx|logret\w*|rendite\w*|rendement|change|chg|veranderung",
    "other": r"open\w*|high|low|vol|volume\w*|prev\w*|vortag|bid|ask|cap|marketcap|dividends?|"
    r"splits?|factor|turnover|shares|qty|quantity|trades|strike|erster|eroffnung\w*|hoch|tief|"
    r"stuecke|stucke|umsatz",
    "adjusted": rf"(?=.*\b(adj|adjusted|bereinigt\w*)\b).*\b({_CLOSE}|price)|adjclose|closeadj",
    "close": _CLOSE,
    "price": r"prices?|last|px|prc|settle\w*|nav|\w*kurs|preis|precio|prix|prezzo|preco|cours|"
    r"dernier|ultimo|zuletzt|letzter|цена",
    "label": r"ticker|symbol|isin|permno|cusip|ric|asset|instrument|security|stock|series",
    "counter": r"sno|id|no|nr|row|obs|unnamed",
}
_PATTERNS = {name: re.compile(rf"\b(?:{words})\b") for name, words in _ROLES.items()}
PRICES = ("adjusted", "close", "price")  # the better first


def plain(name: str) -> str:
    """The name's words in lower case, so that AdjClose, adj_close and 'Adj. Close*' agree."""
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def role(name: str) -> str | None:
    words = plain(name)
    found = [role for role, pattern in _PATTERNS.items() if pattern.search(words)]
    if found[:1] == ["date"] and len(found) > 1 and not re.search(r"date|time|datum", words):
        del found[0]  # "1 day return", "month end price"
    return found[0] if found else None
