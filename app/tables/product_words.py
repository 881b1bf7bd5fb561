"""What issuers and exchanges call things, in English, German, French and Dutch."""

from app.tables.cells import keys
from app.tables.headers import Layout

UNDERLYING = (
    keys("underlying, underlying name, basiswert, sous-jacent, onderliggende waarde, ul"),
    keys("underlying asset, underlying isin, basiswert isin, onderliggende"),
)
# Issuers use these for units per certificate and for certificates per unit alike.
TWO_FACED_RATIOS = keys("ratio, conversion ratio, cover ratio, exercise ratio, subscription ratio")

PRODUCT_LIST = Layout(
    required=("direction", "strike"),
    numeric="strike",
    percentages=("financing_rate", "dividend_adjustment"),
    names={
        "id": (
            keys("id, product id"),
            keys("isin, isin code, code isin, product isin"),
            keys("wkn, cbbc code, valor, stock code, product code, mnemo, mnémonique, code mnémo"),
            keys("code, symbol, ticker, identifier, kennung"),
            keys("name, product, product name, produkt, produktname, nom, produit, libellé, naam"),
        ),
        "direction": (
            keys(
                "direction, richtung, sens, richting, long/short, call/put, put/call, bull/bear, "
                "long or short, call or put, c/p, l/s"
            ),
            keys("side, option type, optionstyp, optionsart, strategy, stratégie"),
            keys("type, typ"),
            keys("art, soort, product type, produkttyp, produktart, type de produit, cbbc type"),
        ),
        "strike": (
            keys(
                "strike, strike price, strike level, exercise price, financing level, basispreis, basiskurs, "
                "ausübungspreis, finanzierungslevel, finanzierungsniveau, prix d'exercice, "
                "niveau de financement, financieringsniveau, uitoefenprijs"
            ),
            keys("basis"),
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
        ),
        "ratio": (
            keys("bezugsverhältnis, bv, bez.-verh., bezugsverh., multiplier, multiplikator"),
            TWO_FACED_RATIOS,
        ),
        "parity": (keys("parity, parité, parität, pariteit, entitlement ratio"),),
        "expiry": (
            keys("expiry, expiry date, expiration, expiration date"),
            keys("final valuation date, bewertungstag, finaler bewertungstag, letzter bewertungstag"),
            keys(
                "maturity, maturity date, fälligkeit, fälligkeitstag, laufzeitende, verfall, verfallstag, "
                "verfallsdatum, échéance, date d'échéance, maturité, date de maturité, einddatum, "
                "expiratie, expiratiedatum, vervaldatum, afloopdatum"
            ),
            keys("laufzeit, looptijd, end date"),
            keys("last trading day, last trading date, letzter handelstag"),
        ),
        "financing_rate": (
            keys(
                "financing rate, funding rate, finanzierungssatz, finanzierungszins, finanzierungszinssatz, "
                "taux de financement, financieringsrente, financieringspercentage"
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
    },
)

# Columns that bear on the price, but that a product list does not carry into `turbos`.
UNCARRIED = keys(
    "touched, knock out spot, monitoring, horizon, exchange rate, wechselkurs, taux de change, wisselkoers"
)
LONG = keys("long, call, bull, bullish, l, c, hausse, haussier")
SHORT = keys("short, put, bear, bearish, s, p, baisse, baissier")
# Words that may stand beside the direction. Any other, such as "discount" or "smart", is another product.
TURBO_WORDS = keys(
    "turbo, turbos, mini, future, futures, open, end, unlimited, classic, best, wave, xxl, xl, pro, ko, k, "
    "o, knock, out, knockout, cbbc, sprinter, speeder, booster, limited, certificate, zertifikat, "
    "optionsschein, endlos, illimité, infini, stop, loss"
)
OPEN_END = keys(
    "open end, open ended, open, unlimited, perpetual, no expiry, endless, endlos, unbegrenzt, unbefristet, "
    "ohne laufzeit, illimité, illimitée, sans échéance, ouvert, ouverte, infini, onbeperkt, onbepaald, "
    "open einde, geen, geen einddatum"
)
