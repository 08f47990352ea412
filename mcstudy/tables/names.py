"""What a column's name says that it holds."""

from __future__ import annotations

import re
import unicodedata


def fold(text: str) -> str:
    """Lower case without accents."""
    if text.isascii():
        return text.lower()
    return (
        "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
        .lower()
        .replace("ı", "i")
    )


_CLOSE = (
    r"close|closing|schluss\w*|cloture|cierre|chiusura|fechamento|slot\w*|zamkniecie|"
    r"終値|收[盘盤][价價]?|закрыти[ея]|kapanis|zaver\w*|zaviraci|zaro\w*|inchidere|종가"
)
_DATE = (
    r"date\w*|\w*date|datums?|fecha|data|dt|time\w*|zeit\w*|day|tag|handelstag|month|year|period[eo]?|"
    r"unix|epoch|caldt|(dt)?yyyymm(dd)?|mtu|week|quarter|woche|monat|jahr|quartal|stichtag|jour|"
    r"mois|annee|dia|mes|ano|giorno|mese|anno|dato|dag|dagsetning|paivamaara|pvm|kuupaev|tarihi?|"
    r"tra?de?dt|as ?of|zaman|donem|dzien|czas|okres|cas|obdobi|"
    r"idopont|tanggal|tarikh|ngay|дата|время|период|день|"
    r"ημερομηνια|تاريخ|التاريخ|تاریخ|תאריך|\w*(日付|日期|日時|时间|時間|年月日?)|交易日|날짜|일자"
)
_ROLES = {  # the first that matches decides
    "date": _DATE,
    "returns": r"returns?|rets?|retx|logret\w*|rendite\w*|rendement|change|chg|veranderung|"
    r"getiri|zmiana|zmena|доходность|收益率|報酬率|[涨漲]跌幅",
    "other": r"open\w*|high|low|vol|volume\w*|prev\w*|vortag|bid|ask|cap|marketcap|dividends?|"
    r"splits?|factor|turnover|shares|qty|quantity|trades|strike|erster|eroffnung\w*|hoch|tief|"
    r"stuecke|stucke|umsatz|acilis|yuksek|dusuk|hacim|otwarcie|najwyzszy|najnizszy|"
    r"wolumen|otevreni|objem|nyito|открыти[ея]|макс\w*|мин|минимум|объем|[开開][盘盤][价價]?|"
    r"最[高低][价價]?|成交[量额額]",
    "adjusted": rf"(?=.*\b(adj|adjusted|bereinigt\w*)\b).*\b({_CLOSE}|price)|adjclose|closeadj",
    "close": _CLOSE,
    "price": r"prices?|last|px|prc|settle\w*|nav|\w*kurs|preis|precio|prix|prezzo|preco|cours|"
    r"dernier|ultimo|zuletzt|letzter|цена|курс|fiyat|simdi|cena|kurz|pret|arfolyam|[价價]格",
    "label": r"ticker|symbol|isin|permno|cusip|ric|asset|instrument|security|stock|series",
    "counter": r"sno|id|no|nr|row|obs|unnamed",
}
_PATTERNS = {name: re.compile(rf"\b(?:{fold(words)})\b") for name, words in _ROLES.items()}
_PARTS = (
    "year yr yyyy jahr annee ano anno jaar ar yil rok ev год 年 年份",
    "month mon mm monat mois mes mese maand manad maned ay miesiac mesic honap месяц 月 月份",
    "day dd tag jour dia giorno dag gun dzien den nap день 日",
)
PRICES = ("adjusted", "close", "price")  # the better first


def plain(name: str) -> str:
    """The name's words in lower case, so that AdjClose, adj_close and 'Adj. Close*' agree."""
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def date_parts(names: list[str]) -> list[int]:
    """The columns of the year, the month and perhaps the day, if a table has them apart."""
    words = [plain(name) for name in names]
    year, month, day = (
        [j for j, word in enumerate(words) if word in fold(part).split()][:1] for part in _PARTS
    )
    return year + month + day if year and month else []


def role(name: str) -> str | None:
    words = plain(name)
    found = [role for role, pattern in _PATTERNS.items() if pattern.search(words)]
    if found[:1] == ["date"] and len(found) > 1 and not re.search(r"date|time|datum", words):
        del found[0]  # "1 day return", "month end price"
    return found[0] if found else None
