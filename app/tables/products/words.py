"""What issuers and exchanges call things.

Within a role, a later group counts only where no earlier one is found. So a new word goes into a late group, where
it cannot take a role from a column that already has it.
"""

from app.tables.cells import keys
from app.tables.reader.headers import FileKind
from app.tables.reader.words import UNDERLYING

# Issuers use these for units per certificate and for certificates per unit alike.
TWO_FACED_RATIOS = keys("ratio, conversion ratio, cover ratio, exercise ratio, subscription ratio")
OTHER_TWO_FACED_RATIOS = keys("parità, ratio de conversión, rapporto di conversione, współczynnik konwersji")
PRODUCT_NAMES = (
    keys("name, product, product name, produkt, produktname, nom, produit, libellé, naam"),
    keys(
        "nombre, producto, nome, prodotto, nazwa, namn, produktnamn, 名稱, 名称, 牛熊證名稱, 牛熊证名称, 銘柄名, 銘柄"
    ),
)
# These hold many kinds of word, of which only some bear on the price.
STATUS = keys("status, state, product status, statut, état, estado, stato, 狀態, 状态, 状態")
CATEGORY = keys("category, kategorie, 類別, 类别")

FINAL_VALUATION = keys("final valuation date, bewertungstag, finaler bewertungstag, letzter bewertungstag")
LAST_TRADING_DAY = (
    keys("last trading day, last trading date, letzter handelstag"),
    keys("sista handelsdag, ostatni dzień obrotu, 最後交易日, 最后交易日, 取引最終日"),
)
# Headers of the last day on which a barrier counts, which a maturity date need not be.
LAST_OBSERVED_DAYS = FINAL_VALUATION.union(*LAST_TRADING_DAY, keys("final fixing, final fixing date"))
# A header that holds one of these speaks of Hong Kong's callable bull and bear contracts.
CBBC_WORDS = keys("cbbc, recovery price, 牛熊, 收回價, 收回价, 回收價, 回收价")

# Terms that few lists have, by the names of their flat columns.
TERMS = {
    "touched": (
        keys("touched"),
        keys(
            "knocked out, is knocked out, knocked, ko'd, knock-out event, ko event, knock-out flag, ko flag, "
            "knock-out status, ko status, knock-out hit, ko hit, knock-out reached, knock-out occurred, barrier hit, "
            "barrier touched, barrier breached, barrier reached, barrier event, stop-loss hit, stop-loss reached, "
            "stopped out, called, mce, mce occurred, mandatory call event, ausgeknockt, ausgestoppt, "
            "knock-out erreicht, ko erreicht, knock-out-ereignis, barriere erreicht, barriere berührt, "
            "barriere verletzt, barriere durchbrochen, schwelle erreicht, désactivé, barrière touchée, "
            "barrière atteinte, uitgestopt, stop-loss bereikt, barrera tocada, barrera alcanzada, barriera toccata, "
            "barriera raggiunta, evento barriera, bariera osiągnięta, knockad, utknockad, "
            "強制收回, 强制收回, 強制收回事件, 强制收回事件, 已收回, ノックアウト済, ノックアウト済み"
        ),
        STATUS,
    ),
    "knock_out_time": (
        keys("knock out time, knock-out timestamp, ko time, mce time, knock-out-zeitpunkt, ko-zeitpunkt"),
        keys(
            "knock-out date, ko date, knocked out on, knocked out at, barrier hit date, mce date, knock-out-datum, "
            "ko-datum, ausgeknockt am, date de désactivation, 收回日期, 強制收回日期, 强制收回日期"
        ),
    ),
    "knock_out_spot": (keys("knock out spot"),),
    "category": (keys("cbbc category, 牛熊證類別, 牛熊证类别"), CATEGORY),
    "unwind_minutes": (keys("unwind minutes"),),
    "unwind_until": (keys("unwind until"), keys("unwind")),
    "reset_day": (keys("reset day, barrier reset day, stop-loss reset day"),),
    "reset_buffer": (keys("reset buffer, barrier reset buffer"), keys("stop-loss buffer, stop-loss-puffer")),
    "reset_round_to": (keys("reset round to, barrier reset round to"),),
    "terms_as_of": (keys("terms as of"),),
    "strike_round_to": (keys("strike round to"),),
    "horizon": (keys("horizon"),),
    "monitoring": (keys("monitoring"),),
    "position": (keys("position"), keys("net position, positie, posición, posizione, pozycja, 持倉, 持仓")),
    "spread": (keys("spread"),),
    "markup": (keys("markup"),),
    "bid_only": (keys("bid only"),),
    "terms_json": (keys("terms json"),),
}
# The market's price of a certificate. A bare "Price" may be the underlying's or a model's, so it is only a clue.
QUOTES = {
    "quote": (keys("quote"), keys("closing price, market price, mid price, mid, 收市價, 收市价")),
    "bid": (keys("bid, bid price, geld, geldkurs, achat, bied, compra, denaro, kupno, köp, 買入價, 买入价"),),
    "ask": (keys("ask, ask price, brief, briefkurs, vente, laat, venta, lettera, sprzedaż, sälj, 賣出價, 卖出价"),),
}
# Columns that only help to check the others.
CLUES = {
    "currency": (
        keys("trading currency, product currency, handelswährung, produktwährung, 交易貨幣, 交易货币"),
        keys("product ccy, trading ccy, certificate currency, quote currency, issue currency, emissionswährung"),
        keys("currency, ccy, währung, devise, valuta, divisa, moneda, waluta, 貨幣, 货币, 通貨"),
        keys("settlement currency, settlement ccy, auszahlungswährung"),
    ),
    "strike_currency": (
        keys("strike currency, strike/call currency, strike level currency, basispreiswährung, währung basispreis"),
        keys(
            "underlying currency, currency of underlying, reference currency, basiswertwährung, währung basiswert, "
            "referenzwährung, devise du sous-jacent, divisa del subyacente, valuta sottostante, strike ccy, "
            "underlying ccy"
        ),
    ),
    "price": (keys("price, last, last price, preis, prix, precio, prezzo"),),
    "issuer": (
        keys("issuer, issuer name, emittent, émetteur, emittente, emisor, uitgever, emitent, 發行人, 发行人, 發行商"),
    ),
    "last_trading_day": LAST_TRADING_DAY,
    "trade_date": (keys("trade date, trading date, 交易日期, 交易日"),),
}

PRODUCT_LIST = FileKind(
    required=("direction", "strike"),
    numeric="strike",
    percentages=("financing_rate", "dividend_adjustment", "reset_buffer"),
    optional=(*TERMS, *QUOTES, *CLUES),
    names={
        "id": (
            keys("id, product id"),
            keys("isin, isin code, code isin, product isin"),
            keys("wkn, cbbc code, valor, stock code, product code, mnemo, mnémonique, code mnémo"),
            keys("code, symbol, ticker, identifier, kennung"),
            PRODUCT_NAMES[0],
            keys("código isin, codice isin, kod isin, isin-kod"),
            keys("牛熊證代號, 牛熊证代号, 股份代號, 股份代号, 證券代號, 证券代码, 銘柄コード"),
            keys("código, codice, kod, kortnamn, 代號, 代号, 代碼, 代码, コード"),
            PRODUCT_NAMES[1],
        ),
        "direction": (
            keys(
                "direction, richtung, sens, richting, long/short, call/put, put/call, bull/bear, "
                "long or short, call or put, c/p, l/s"
            ),
            keys("side, option type, optionstyp, optionsart, strategy, stratégie"),
            keys("type, typ"),
            keys("art, soort, product type, produkttyp, produktart, type de produit, cbbc type"),
            keys(
                "dirección, sentido, direzione, facoltà, kierunek, riktning, "
                "牛/熊, 牛證/熊證, 牛证/熊证, 方向, ブル/ベア"
            ),
            keys("コール/プット, estrategia, strategia"),
            keys("tipo, tipologia, tipo de producto, rodzaj, 類型, 类型, 種類, 种类, タイプ"),
        ),
        "strike": (
            keys(
                "strike, strike price, strike level, exercise price, financing level, basispreis, basiskurs, "
                "ausübungspreis, finanzierungslevel, finanzierungsniveau, prix d'exercice, "
                "niveau de financement, financieringsniveau, uitoefenprijs"
            ),
            keys("basis"),
            keys(
                "precio de ejercicio, precio ejercicio, nivel de financiación, prezzo di esercizio, livello strike, "
                "livello di finanziamento, cena wykonania, kurs wykonania, poziom finansowania, lösenpris, "
                "finansieringsnivå, 行使價, 行使价, 行權價, 行权价, 履約價, 履約價格, 権利行使価格, 行使価格"
            ),
        ),
        "barrier": (
            keys(
                "barrier, barrier level, knock-out, knock-out level, knock-out barrier, knock-out price, ko, "
                "ko level, ko barrier, stop-loss, stop-loss level, stop-loss barrier, call level, "
                "call price, barriere, knock-out-schwelle, knock-out-barriere, knock-out-marke, ko-schwelle, "
                "ko-barriere, ko-marke, stop-loss-marke, stop-loss-schwelle, stop-loss-barriere, "
                "stopp-loss-marke, barrière désactivante, seuil de sécurité, niveau de sécurité, "
                "seuil de désactivation, niveau de la barrière, stop-loss-niveau, knock-out-niveau"
            ),
            keys(
                "barrera, nivel de barrera, barrera knock-out, nivel de knock-out, barriera, livello barriera, "
                "livello di knock-out, livello knock-out, livello di stop loss, bariera, poziom bariery, "
                "bariera knock-out, barriär, barriärnivå, knock-out-nivå, stop loss-nivå, "
                "收回價, 收回价, 回收價, 回收价, "
                "贖回價, 赎回价, 限制價, ノックアウト価格, ノックアウトレベル, ロスカットレベル, barrier price, "
                "knock-out threshold, stop-loss price"
            ),
            keys("recovery price, wrt recovery price, mandatory call price, mandatory call level"),
        ),
        "ratio": (
            keys("bezugsverhältnis, bv, bez.-verh., bezugsverh., multiplier, multiplikator"),
            TWO_FACED_RATIOS,
            keys("multiplicador, multiplo, moltiplicatore, mnożnik, 行使比例, 1ワラント当たり原資産数"),
            OTHER_TWO_FACED_RATIOS,
        ),
        "parity": (
            keys("parity, parité, parität, pariteit, entitlement ratio"),
            keys(
                "ent. ratio, paridad, parytet, paritet, 換股比率, 换股比率, 換股比例, 换股比例, 兌換率, 兑换率, "
                "兌換比率, 兑换比率, 權益比率, 权益比率"
            ),
        ),
        "expiry": (
            keys("expiry, expiry date, expiration, expiration date"),
            FINAL_VALUATION,
            keys(
                "maturity, maturity date, fälligkeit, fälligkeitstag, laufzeitende, verfall, verfallstag, "
                "verfallsdatum, échéance, date d'échéance, maturité, date de maturité, einddatum, "
                "expiratie, expiratiedatum, vervaldatum, afloopdatum"
            ),
            keys("laufzeit, looptijd, end date"),
            LAST_TRADING_DAY[0],
            keys(
                "date of expiry, date of expiration, expiry day, expiration day, expires, exp. date, "
                "final fixing, final fixing date"
            ),
            keys(
                "date of maturity, maturity day, fälligkeitsdatum, fällig am, vencimiento, fecha de vencimiento, "
                "fecha vencimiento, scadenza, data di scadenza, data scadenza, data wygaśnięcia, termin wygaśnięcia, "
                "dzień wygaśnięcia, data wykupu, slutdag, slutdatum, förfallodag, förfallodatum, lösendag, "
                "到期日, 到期日期, 満期日, 満期"
            ),
            keys("maturity time, expiry time"),
            LAST_TRADING_DAY[1],
        ),
        "financing_rate": (
            keys(
                "financing rate, funding rate, finanzierungssatz, finanzierungszins, finanzierungszinssatz, "
                "taux de financement, financieringsrente, financieringspercentage"
            ),
            keys(
                "tipo de financiación, tasa de financiación, tasso di finanziamento, stopa finansowania, "
                "finansieringsränta, 融資利率, 融资利率"
            ),
        ),
        "minimum_payout": (
            keys(
                "minimum payout, mindestrückzahlung, mindestrückzahlungsbetrag, mindestbetrag, "
                "remboursement minimum, minimale uitbetaling"
            ),
        ),
        # An "exchange rate" may be quoted either way round, so only the field's own name counts.
        "fx_rate": (keys("fx rate"),),
        "dividend_adjustment": (
            keys("dividend adjustment, dividendenanpassung, ajustement de dividende, dividendaanpassing"),
        ),
        "underlying": UNDERLYING,
        **TERMS,
        **QUOTES,
        **CLUES,
    },
)

# Columns that bear on the price, and draw a warning if they are left unread.
BEAR_ON_PRICE = keys("exchange rate, wechselkurs, taux de change, wisselkoers, barrier reset").union(
    *(group for groups in TERMS.values() for group in groups if group not in (STATUS, CATEGORY))
)
LONG = keys(
    "long, call, bull, bullish, l, c, hausse, haussier, alcista, largo, rialzista, rialzo, lungo, długa, długi, "
    "lång, 牛, 牛證, 牛证, 看漲, 看涨, ブル, コール, ロング"
)
SHORT = keys(
    "short, put, bear, bearish, s, p, baisse, baissier, bajista, corto, ribassista, ribasso, krótka, krótki, "
    "kort, 熊, 熊證, 熊证, 看跌, ベア, プット, ショート"
)
# These say that a name is a Turbo's, whatever brand or underlying stands beside them.
TURBO_MARKS = keys(
    "turbo, turbos, mini, minis, minifuture, wave, ko, knock, knockout, cbbc, sprinter, speeder, booster, "
    "turbowarrant, turbozertifikat, turbooptionsschein, ノックアウト, callable"
)
# These may stand beside a direction even without a mark.
TURBO_WORDS = TURBO_MARKS | keys(
    "future, futures, open, end, unlimited, classic, best, xxl, xl, pro, k, o, out, limited, certificate, "
    "zertifikat, optionsschein, endlos, illimité, infini, stop, loss, x"
)
# These pay something else, or watch the barrier in another way.
OTHER_PRODUCTS = keys(
    "smart, discount, bonus, factor, faktor, leverage, constant, daily, inline, corridor, korridor, capped, cap, "
    "spread, reverse, express, digital, binary, stay, double, in, down, up, tracker, rolling"
)
OPEN_END = keys(
    "never, open end, open ended, open, unlimited, perpetual, no expiry, endless, endlos, unbegrenzt, unbefristet, "
    "ohne laufzeit, illimité, illimitée, sans échéance, ouvert, ouverte, infini, onbeperkt, onbepaald, "
    "open einde, geen, geen einddatum, sin vencimiento, ilimitado, indefinido, abierto, senza scadenza, aperta, "
    "illimitata, bezterminowy, bezterminowo, bezterminowe, öppen, evig, tillsvidare, obegränsad, 無限期, 无限期, "
    "永續, 永续, 無期限"
)
YES = keys("true, yes, y, 1, x, ja, j, oui, sí, tak, wahr, vrai, waar, verdadero, vero, prawda, sant, 是, 有, はい")
NO = keys("false, no, n, 0, nein, non, nee, nej, nie, falsch, faux, onwaar, falso, fałsz, falskt, 否, 無, 无, いいえ")
KNOCKED_OUT = keys(
    "knocked out, knocked, knock out, ko, ko'd, touched, hit, breached, barrier hit, stopped out, called, mce, "
    "ausgeknockt, ausgestoppt, désactivé, uitgestopt, knockad, utknockad, barrera tocada, barriera toccata, "
    "已收回, 強制收回, 强制收回, ノックアウト, ko event, knock-out event, barrier breached, barrier touched, "
    "barrier reached, stop-loss hit, stop-loss reached, stop-loss triggered, mandatory call, barriere erreicht, "
    "knock-out erreicht"
)
# A header or a status with one of these words may speak of a knock-out.
KNOCK_WORDS = keys(
    "knock, knocked, knockout, ko, barrier, barriere, barrera, barriera, bariera, barriär, stop, stopp, stoploss, mce"
)
ALIVE = keys("active, alive, live, open, trading, tradable, not hit, not knocked out, aktiv, actif, actief, 正常")
