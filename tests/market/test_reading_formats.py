"""Code pages, xls and Parquet."""

import numpy as np
import pandas as pd
import pytest
import xlwt

from mcstudy.market import DataError, read_series
from mcstudy.tables import files

DAYS = pd.bdate_range("2021-02-22", periods=40)
PRICES = np.round(990 * np.exp(np.random.default_rng(1).normal(0.002, 0.01, 40).cumsum()), 2)
HEADERS = {
    "cp1254": "Tarih;Şimdi|Tarih;Kapanış|Date;Değer|Gün;Altın|Tarih;İşlem Hacmi|Date;Satış",
    "cp1250": "Data;Zamknięcie|Datum;Závěr|Čas;Cena|Data;Wartość|Dátum;Időszak|Data;Cena (zł)|"
    "Datum;Množství|Datum;Počet|Date;Średnia|Data;Preţ|Datum;Tečaj;Količina",
    "cp1251": "Дата;Цена|Date;Сбербанк|ДАТА;ЗНАЧЕНИЕ|дата;значение|Date;Нефть|Дата;Ціна",
    "koi8-r": "Дата;Цена|Date;Сбербанк|ДАТА;ЗНАЧЕНИЕ|дата;значение|Date;Нефть",
    "gbk": "日期;收盘|Date;收盘价|日期;贵州茅台|Date;沪深300|时间;单位净值|Date;螺纹钢|Date;豆粕",
    "big5": "日期;收盤|Date;收盤價|日期;台積電|Date;加權指數|時間;單位淨值|Date;鴻海",
    "cp932": "日付;終値|Date;トヨタ自動車",
    "cp949": "날짜;종가|Date;삼성전자",
    "cp1253": "Ημερομηνία;Κλείσιμο",
    "cp1252": "Date;Clôture|Datum;Eröffnung;Stück|Fecha;Último;Año|Data;Preço;Variações|Date;£|"
    "Date;Close¹|"
    "Date;Price (€)|Dato;Åbning;Højeste|Data;Quantità|Date;Dernière|Dagsetning;Verð|Date;€/m³|"
    "Date;Temp °C|Data;Mês|Datum;Größe|Date;Nestlé’s|Pvm;Päätös|Date;S&P 500®|Date;Nº|Date;£m|"
    "Date;Société Générale|Date;µg|Dato;Værdi|Date;Ørsted|Data;Più|Date;Intérêt|Date;ÖL",
}


@pytest.mark.parametrize("page", HEADERS)
def test_a_header_alone_tells_the_code_page(tmp_path, page):
    path, options = tmp_path / "x.csv", {"kind": "values", "date_column": "none"}
    for header in HEADERS[page].split("|"):
        names = header.split(";")
        path.write_bytes("\n".join([header, ";".join("1,5" for _ in names)]).encode(page))
        assert [
            read_series(path, column=j + 1, **options).column for j in range(len(names))
        ] == names


@pytest.mark.parametrize(("page", "name"), [("cp1250", "Vŕba"), ("cp1250", "Če"), ("gbk", "钴")])
def test_a_name_that_is_asked_for_settles_the_code_page(tmp_path, page, name):
    path = tmp_path / "x.csv"
    rows = [f"{d:%Y-%m-%d};{p}" for d, p in zip(DAYS, PRICES, strict=True)]
    path.write_bytes("\n".join([f"Date;{name}", *rows]).encode(page))
    assert read_series(path, column=name, kind="prices").column == name
    long = [f"{row};{label}" for row in rows for label in (name, "other")]
    path.write_bytes("\n".join(["Date;Close;Ticker", *long]).encode(page))
    assert read_series(path, where={"Ticker": name}).series.tolist() == PRICES.tolist()


def xls(path, mac=False):
    book = xlwt.Workbook()
    book.dates_1904 = mac
    book.add_sheet("About").write(0, 0, "Oil")
    page = book.add_sheet("Data")
    for j, name in enumerate(["Date", "Close", "Return"]):
        page.write(0, j, name)
    day, percent = (xlwt.easyxf(num_format_str=form) for form in ("dd.mm.yy", "0.00%"))
    for i, (date, price) in enumerate(zip(DAYS, PRICES, strict=True), 1):
        page.write(i, 0, date.to_pydatetime(), day)
        page.write(i, 1, price)
        page.write(i, 2, (-1) ** i / 100, percent)
    page.write(41, 0, DAYS[-1].to_pydatetime() + pd.Timedelta(days=3), day)
    page.row(41).set_cell_error(1, "#N/A!")
    book.save(path)


def parquet(path):
    pd.DataFrame({"Close": PRICES}, DAYS).to_parquet(path)


@pytest.mark.parametrize("mac", [False, True])
def test_xls(tmp_path, mac):
    xls(path := tmp_path / "x.xls", mac)
    reading = read_series(path)
    assert reading.series.to_dict() == dict(zip(DAYS, PRICES, strict=True))
    assert reading.dropped == 1
    assert read_series(path, column="Return", sheet="Data").series.tolist() == [-1, 1] * 20


def test_xls_in_name_only(tmp_path):
    path, frame = tmp_path / "x.xls", pd.DataFrame({"Close": PRICES}, DAYS)
    frame.to_csv(path, sep="\t")
    assert read_series(path).series.tolist() == PRICES.tolist()
    path.write_text(frame.to_html().upper())
    with pytest.raises(DataError, match=r"HTML.*save it as"):
        read_series(path)


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.tz_localize("America/New_York").rename("Date"),
        DAYS.tz_localize("Asia/Tokyo"),
        DAYS.to_period("D"),
        pd.Index(DAYS.date),
        pd.Index(DAYS.strftime("%Y%m%d").astype(int)),
        pd.MultiIndex.from_product([["SPY"], DAYS], names=["ticker", "date"]),
    ],
)
def test_parquet_indices(tmp_path, index):
    pd.DataFrame({"Close": PRICES}, index)[::-1].to_parquet(tmp_path / "x")
    assert read_series(tmp_path / "x").series.to_dict() == dict(zip(DAYS, PRICES, strict=True))


def test_parquet_columns(tmp_path):
    path = tmp_path / "x.parquet"
    columns = pd.MultiIndex.from_product([["Close", "Open"], ["SPY", "QQQ"]])
    frame = pd.DataFrame(np.outer(PRICES, [1, 2, 3, 4]), DAYS.rename("Date"), columns)
    frame.iloc[3, 1] = np.nan
    frame.to_parquet(path)
    assert read_series(path, column="Close QQQ").series.tolist() == [*np.delete(2 * PRICES, 3)]
    frame.iloc[:, ::2].to_parquet(path)
    assert read_series(path).series.tolist() == PRICES.tolist()
    pd.DataFrame(PRICES).to_parquet(path)
    assert read_series(path, kind="prices").series.tolist() == PRICES.tolist()
    pd.DataFrame({"7203": PRICES}, DAYS).to_parquet(path)
    assert read_series(path, column="7203", kind="prices").series.tolist() == PRICES.tolist()


def test_parquet_across_a_change_of_the_clock(tmp_path):
    times = pd.date_range("2021-10-31", periods=40, freq="15min", tz="Europe/Berlin")
    pd.DataFrame({"time": times, "price": PRICES}).to_parquet(tmp_path / "x")
    series = read_series(tmp_path / "x").series
    assert series.to_dict() == dict(zip(times.tz_convert(None), PRICES, strict=True))


@pytest.mark.parametrize("write", [xls, parquet])
def test_damage_and_limits(tmp_path, monkeypatch, capfd, write):
    write(path := tmp_path / "x")
    data = path.read_bytes()
    for size in (20, 600, len(data) // 3):
        path.write_bytes(data[:size])
        with pytest.raises(DataError, match="damaged"):
            read_series(path)
    assert capfd.readouterr().out == ""
    path.write_bytes(data)
    monkeypatch.setattr(files, "MAX_CELLS", 50)
    with pytest.raises(DataError, match="limit of 50 cells"):
        read_series(path)
