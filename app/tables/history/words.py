"""What vendors and exchanges call the columns of a price history."""

from app.tables.cells import keys
from app.tables.reader.headers import FileKind
from app.tables.reader.words import UNDERLYING

PRICE_HISTORY = FileKind(
    required=("date", "open", "close"),
    numeric="close",
    index="date",
    optional=("high", "low"),
    names={
        "date": (
            keys("date, datum, trade date, trading date, exchange date, handelstag, séance, handelsdag"),
            keys("day, tag, jour, dag, datetime, date time, timestamp, time, zeit, dates"),
            keys(
                "data, fecha, dato, data sesji, sesión, giorno, dtyyyymmdd, 日期, 交易日期, 交易日, 日付, 日付け, "
                "データ日付, 年月日, 取引日, 날짜, 일자"
            ),
            keys("时间, 時間, 交易时间, 日時, gmt time, local time, open time, unix, unix time, unix timestamp, epoch"),
        ),
        "open": (
            keys(
                "open, open price, opening, opening price, px open, eröffnung, eröffnungskurs, eröffn., "
                "erster, erster kurs, ouverture, ouv., cours d'ouverture, openingskoers, 1. open"
            ),
            keys("first, premier, eerste"),
            keys(
                "apertura, precio de apertura, precio apertura, prezzo di apertura, prezzo apertura, abertura, "
                "otwarcie, kurs otwarcia, öppning, öppningskurs, öppningspris, öppen, öppna, första, 开盘, 开盘价, "
                "开市, 开市价, 开盘指数, 開盤, 開盤價, 開市, 開市價, 開盤指數, 始値, 寄付, "
                "시가, index open, open index value"
            ),
        ),
        "close": (
            keys(
                "close, close price, closing, closing price, close/last, schluss, schlusskurs, clôture, "
                "clot, cours de clôture, fermeture, slot, slotkoers, 4. close"
            ),
            keys("last, last price, px last, zuletzt, letzter, letzter kurs, dernier, laatste"),
            keys("price, kurs, cours, koers, prijs"),
            keys(
                "cierre, precio de cierre, precio cierre, chiusura, prezzo di chiusura, prezzo chiusura, "
                "fechamento, zamknięcie, kurs zamknięcia, stängning, stängningskurs, stängningspris, slutkurs, "
                "收盘, 收盘价, 收市, 收市价, 收盘指数, 收盤, 收盤價, 收市價, 收盤指數, 終値, 종가, index close, "
                "close index value, closing index value"
            ),
            keys("último, último precio, ultimo prezzo, ostatnio, ostatni, senaste, senast, sista, 最新价"),
            keys("precio, prezzo, cena, pris"),
            keys("latest"),
        ),
        "high": (
            keys(
                "high, high price, highest, day high, px high, 2. high, hoch, höchst, höchstkurs, tageshoch, "
                "haut, plus haut, hoog, hoogste, máximo, máxima, massimo, prezzo massimo, najwyższy, "
                "kurs maksymalny, högst, högsta, högsta kurs, 最高, 最高价, 最高價, 最高指數, 高値, 고가"
            ),
            keys("max, maks, kurs max, maximum, 高"),
        ),
        "low": (
            keys(
                "low, low price, lowest, day low, px low, 3. low, tief, tiefst, tiefstkurs, tagestief, "
                "bas, plus bas, laag, laagste, mínimo, mínima, prezzo minimo, najniższy, "
                "kurs minimalny, lägst, lägsta, lägsta kurs, 最低, 最低价, 最低價, 最低指數, 安値, 저가"
            ),
            keys("min, kurs min, minimum, 低"),
        ),
        # Never the close itself: opens are not adjusted with it, so every night would hold the difference.
        "adjusted_close": (
            keys("adj close, adjusted close"),
            keys(
                "5. adjusted close, adj. schluss, clôture ajustée, cierre ajustado, "
                "chiusura aggiustata, 調整後終値, 終値調整値, 经调整收市价, 經調整收市價"
            ),
            keys("adjusted"),
        ),
        "underlying": (*UNDERLYING, keys("ticker"), keys("symbol"), keys("isin"), keys("股票代码, ts code")),
    },
)
