"""Tell a code page from as little as one word, which is too little for the usual detectors.

Each decoding gets a rough log-likelihood under the languages that are written in that page.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection
from itertools import islice

from mcstudy.tables.names import plain, role

# The letters beyond ASCII of each language, and where in a word they can stand.
_WESTERN = (
    r"[àâçéëîïôùûü]|œ(?=[uidn])|è(?![aeiouy])|ê(?!c[^h])",  # French
    r"[äöüßéå]",  # German, Swedish, Finnish
    r"[áéíóúüñ]",  # Spanish
    r"[áàâãçéíóôúü]|ê(?!c)|õ(?=e)",  # Portuguese
    r"[àèéìòù]$",  # Italian
    r"[àçéíïòóúü]|è(?![aeiouy])",  # Catalan
    r"[æøåé]",  # Danish, Norwegian
)
_RARE = (  # in cp1252 too, but their letters stand where commoner Turkish and Hungarian ones do
    r"[áéíóúöæ]|(?<=.)ð|^þ|(?<![aeiou])ý(?=.)",  # Icelandic
    r"[äöüšž]|(?<=.)õ(?=.)",  # Estonian
)
_CENTRAL = (
    r"[ćłńóśźż]|(?<=.)[ąę]",  # Polish
    r"[áčďéíňóřšťúýž]|(?<=[bdfmnptv])ě|(?<=.)ů",  # Czech
    r"[áäčďéíĺľňóôŕšťúýž]",  # Slovak
    r"[áéíóöőúüű]",  # Hungarian
    r"[čćđšž]",  # Croatian, Slovene
    r"[ăâîşţ]",  # Romanian
)
_TURKISH = (r"[çöşüâî]|ı(?![^aeıiouöü]*[oöü])|(?<=[aeıioöuü])ğ",)
_LATIN = {"cp1252": _WESTERN, "cp1254": _TURKISH, "cp1250": _CENTRAL, "iso8859-2": _CENTRAL}
# Letters by falling frequency.
_CYRILLIC = "оаеинтсрвлкмдпуяыьгзбцчйіхжшюфщэъєїёґ"
_GREEK = "αοιετνηρσκμπυςλίόάέδγήωχύθφώβξζψϊϋΐΰ"
_ALPHABETS = {"cp1251": _CYRILLIC, "koi8-r": _CYRILLIC, "cp866": _CYRILLIC, "cp1253": _GREEK}
# The codes of the characters in everyday use, which each standard lists first.
_EVERYDAY = {
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1\xa4-\xc6].",
    "cp932": rb"[\x81-\x83\x88-\x98].",
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
}
_OF_MARKETS = (
    "日期时時间間年月收开開盘盤价價格最高低成交量额額易涨漲跌幅股票代码碼号號名称稱指数數证證券"
    "净淨值单單位累计計基金汇匯率利益报報酬均市场場前今昨结結算持仓倉换換手买買卖賣上深沪台元美"
    "中国國银銀行黄黃油电電付始終安値出来株円銘柄날짜일자종가시고저거래량대비등락률목명"
    "삼성전주식수지코스피닥환율원금리기준평균액총한국현화산업은행증권채물선매도상하이익"
)
# Words that give the language away.
_CLUES = {
    "cp1252": r"dagsetning|dags|gengi|kuupäev|hind|dato|kurs|fecha|cours|prix|preis",
    "cp1254": r"tarih|fiyat|hacim|fark|saat",
    "cp1250": r"cena|otwarcie|wolumen|objem|kurz|zmiana|kurs|hodnota|vrijednost|vrednost|valoare",
}
_PRIORS = {"cp1252": 0, "iso8859-2": -4, "cp866": -5, "cp1253": -7}  # otherwise -2
_SIGNS = re.compile(r"[€£¥¢$§©®°±µ·×÷¼½¾‰™–—‘’´“”„«»…•№\xa0]+|[kcd]?m[²³]|n?[º°ª]|µ[a-z]{1,2}")
_WORD = re.compile(r"(?:[°®][À-ÿ]|[^\x00-@\[-`{-\x7f\xa0€–—‘’´“”„…°®™])+|[^\x00-\x7f]")
_LETTER, _UNLIKELY = -3.0, -12.0


def code_page(data: bytes, wanted: Collection[str] = ()) -> str:
    """The likeliest page among those in which the most `wanted` names are found."""
    lines = [*islice((line for line in data.splitlines() if not line.isascii()), 500)]
    sample = b"\n".join(line[:5000] for line in lines)

    def merit(page: str) -> tuple[int, int, float]:
        text = sample.decode(page, errors="replace")
        words = f" {plain(text)} " if wanted else ""
        exact = sum(_holds(data, name, page) for name in wanted if not name.isascii())
        loose = sum(f" {plain(name)} " in words for name in wanted)
        prior = _PRIORS.get(page, -2)
        if page in _CLUES and re.search(rf"(?i)\b({_CLUES[page]})\b", text):
            prior += 4
        # A page of two-byte characters splits the words elsewhere, so ASCII counts too.
        found = _WORD.findall(text)
        scores = {word: _likelihood(word, page) for word in set(found)}
        return exact, loose, prior + sum(map(scores.__getitem__, found))

    return max([*_LATIN, *_ALPHABETS, *_EVERYDAY], key=merit)


def _holds(data: bytes, name: str, page: str) -> bool:
    try:
        return unicodedata.normalize("NFC", name).encode(page) in data
    except UnicodeError:
        return False


def _likelihood(word: str, page: str) -> float:
    if page == "cp1252" and len(word) > 4:
        word = word.rstrip("¹²")  # a footnote
    foreign = [c for c in word if not c.isascii()]
    score = _LETTER * (len(word) - len(foreign))
    if not foreign:
        return score
    if _SIGNS.fullmatch(word.lower()) or re.fullmatch(r"[£¥][a-z]{1,2}|[A-Z]{1,3}[£¥]", word):
        return score + _LETTER * len("".join(foreign).encode(page))
    if role(word) is not None and all(map(str.isalpha, foreign)):
        score += 8
    if page in _EVERYDAY:
        if re.search("[a-z]", word):
            score += _UNLIKELY
        return score + sum(_ideograph(c, page) for c in foreign)
    lower = word.replace("İ", "i").lower()
    if page in _LATIN:
        spelt = _spelt(lower, _LATIN[page]) and (len(foreign) < len(word) or len(word) == 1)
        if not spelt and page == "cp1252" and _spelt(lower, _RARE):
            spelt, score = True, score + _LETTER
        if word.replace("ß", "s")[1:].istitle() and word[0].islower():
            score += _UNLIKELY / 2
        return score + len(foreign) * (_LETTER if spelt else _UNLIKELY)
    letters = _ALPHABETS[page]
    if len(foreign) < len(word) or len(word) == 1:
        score += _UNLIKELY
    score += 0 if word.istitle() or word.islower() else -3 if word.isupper() else _UNLIKELY
    ranks = [letters.find(c) for c in lower if not c.isascii()]
    return score + sum(math.log(0.1) - rank / 10 if rank >= 0 else _UNLIKELY for rank in ranks)


def _spelt(word: str, languages: tuple[str, ...]) -> bool:
    return any(re.fullmatch(f"(?:[a-z]|{letters})+", word) for letters in languages)


def _ideograph(character: str, page: str) -> float:
    if character in _OF_MARKETS:
        return -5
    everyday = re.fullmatch(_EVERYDAY[page], character.encode(page, errors="replace"))
    return (-10 if page == "cp949" else -8.5) if everyday else 1.5 * _UNLIKELY
