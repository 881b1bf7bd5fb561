"""`book`, `risk` and `roll` on a master file with a markets table, against the same underlyings one at a time."""

import csv
import io
import json
import shutil
from datetime import date, time

import openpyxl
import pytest

from app.command.main import main
from app.schemas.files import FileOptions
from app.schemas.forecasts import ForecastOptions
from app.services.forecasts import forecast
from app.tables.markets import read_markets
from tests.service.test_risk_batch import answer_to
from tests.support.server import ROOT

FILES, EXAMPLE = ROOT / "tests/files", ROOT / "examples/issuer"
TUESDAY = ["--valuation-time", "2027-01-12T18:00:00+01:00"]
FLAGS = [*TUESDAY, "--long-financing-rate", "0.036", "--short-financing-rate", "-0.018"]
ALONE = {
    "DAX": ["--spot", 24000, "--calendar", "XETR", "--rate", 0.02, "--model", FILES / "markets-index-model.json"],
    "BETA": ["--spot", 180, "--calendar", "XNYS", "--rate", 0.035, "--model", FILES / "markets-share-model.json"],
    "ALPHA": [
        *("--spot", 50, "--calendar", "XPAR", "--rate", 0.02),
        *("--model", FILES / "markets-share-model.json", "--market", FILES / "markets-alpha.json"),
    ],
}
# One night's financing is 0.0001 of a long's levels and -0.00005 of a short's, and ALPHA pays 1.50.
ROLLED = """\
ISIN;WKN;Underlying;Typ;Basispreis;Knock-Out-Schwelle;Bezugsverhältnis;Bewertungstag;Position;Desk;terms_as_of
XX0000003011;XX3A11;DAX;Long;23.502,35;23.502,35;0,01;open end;-120000;Index;2027-01-13
XX0000003029;XX3A12;DAX;Short;24.398,78;24.398,78;0,01;open end;-80000;Index;2027-01-13
XX0000003037;XX3B11;ALPHA;Long;43,5045;45,5047;0,1;open end;-300000;Shares;2027-01-13
XX0000003045;XX3C11;BETA;Long;170,0170;170,0170;0,1;open end;-50000;Shares;2027-01-13
XX0000003052;XX3B12;ALPHA;Short;55,00;53,00;0,1;19.03.2027;-100000;Shares;2027-01-13
XX0000003060;XX3A13;DAX;Long;23.002,30;23.462,3460;0,01;open end;-60000;Index;2027-01-13
"""


@pytest.fixture
def run(capsysbinary):
    def call(*arguments):
        code, (output, errors) = main([str(argument) for argument in arguments]), capsysbinary.readouterr()
        return code, output, errors.decode()

    return call


@pytest.fixture
def folder(tmp_path):
    for file in (FILES / "master.csv", *FILES.glob("markets*")):
        shutil.copyfile(file, tmp_path / file.name)
    return tmp_path


def on(folder, command, *flags):
    return command, folder / "master.csv", "--markets", folder / "markets.csv", *FLAGS, *flags


def edit(file, old, new):
    text = file.read_text()
    assert old in text
    file.write_text(text.replace(old, new))


@pytest.mark.parametrize("command", ["book", "risk", "roll"])
def test_a_mixed_list_is_refused_with_both_ways_out(run, command):
    code, output, errors = run(command, FILES / "master.csv", "--calendar", "XETR", *FLAGS)
    assert (code, output) == (2, b"") and "--markets" in errors and "--underlying" in errors


def test_each_underlying_is_priced_as_it_is_alone_and_the_rows_keep_their_order(run):
    code, output, _ = run(*on(FILES, "book", "--csv"))
    rows = list(csv.DictReader(io.StringIO(output.decode())))
    assert code == 0 and [row["underlying"] for row in rows] == ["DAX", "DAX", "ALPHA", "BETA", "ALPHA", "DAX"]
    for name, market in ALONE.items():
        alone = json.loads(run("book", FILES / "master.csv", "--underlying", name, *market, *FLAGS, "--json")[1])
        prices = [float(row["price"]) / (0.85 if name == "BETA" else 1) for row in rows if row["underlying"] == name]
        assert prices == pytest.approx(alone["price"], rel=1e-12)


def test_flags_fill_what_the_table_leaves_out_but_give_no_two_underlyings_one_spot(run, folder):
    whole = json.loads(run(*on(folder, "book", "--json"))[1])["books"]
    edit(folder / "markets.csv", "DAX,24000,XETR,0.02", "dax,,,")
    filled = json.loads(run(*on(folder, "book", "--json", "--spot", 24000, "--calendar", "XETR", "--rate", 0.02))[1])
    assert [book["price"] for book in filled["books"].values()] == [book["price"] for book in whole.values()]
    edit(folder / "markets.csv", "BETA,180", "BETA,")
    code, _, errors = run(*on(folder, "book", "--spot", 24000))
    assert code == 2 and "--spot: " in errors
    code, _, errors = run(*on(folder, "roll", "--market", folder / "markets-alpha.json"))
    assert code == 2 and "market.dividends" in errors


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("BETA,180", "OTHER,180", "no row"),
        ("BETA,180", "BETA,many", "Line 4, column 'spot'"),
        ("0.85,", "0,85,,", "Line 4 has 9 cells"),
        ("XNYS", "MOON", "market.calendar"),
        ("0.85,markets-share-model.json", "0.85,lost.json", "lost.json"),
        ("0.85,markets-share-model.json", "0.85,", "neither `model` nor `prices`"),
    ],
)
def test_one_bad_underlying_fails_alone_by_name(run, folder, old, new, cause):
    edit(folder / "markets.csv", old, new)
    for command in ("book", "risk"):
        code, output, errors = run(*on(folder, command, "--json"))
        books = json.loads(output)["books"]
        assert code == 1 and [name for name in books if "error" in books[name]] == ["BETA"]
        assert any(line.startswith("error: BETA: ") and cause in line.replace("--", "") for line in errors.splitlines())


def test_an_underlying_never_takes_the_market_of_a_near_name(run, folder):
    edit(folder / "master.csv", "BETA", "BAE")
    edit(folder / "markets.csv", "BETA", "BA")
    edit(folder / "master.csv", "ALPHA", "Münchener Rück")
    edit(folder / "markets.csv", "ALPHA", "Muenchener Rueck")
    code, output, errors = run(*on(folder, "book", "--json"))
    assert code == 1 and "BAE: --markets: The table has no row" in errors
    assert [name for name, book in json.loads(output)["books"].items() if "error" in book] == ["BAE"]
    assert run(*on(folder, "book", "--underlying", "BA"))[0] == 2
    edit(folder / "master.csv", "XX3A13;DAX", "XX3A13;DAX.")
    assert "reads 'DAX.' as 'DAX'" in run(*on(folder, "roll"))[2]


def test_risk_names_the_exchange_whose_session_is_still_to_come(run):
    def early(time):
        report = json.loads(run(*on(FILES, "risk", "--json", "--valuation-time", f"2027-01-12T{time}:00+01:00"))[1])
        return [each["message"] for each in report["warnings"] if each["code"] == "before_the_open"]

    (message,) = early("15:00")
    assert "for 'BETA', so" in message and not early("18:00")


def test_no_value_at_risk_is_made_of_no_books_or_quietly_of_few_nights(run, tmp_path):
    (master := tmp_path / "one.csv").write_text("Underlying,Type,Strike,Expiry,Held\nINDEX,Long,23900,2027-01-15,-1")
    flags = "risk", master, "--markets", EXAMPLE / "markets.csv", "--valuation-time", "2026-12-21T17:25:00+01:00"
    assert run(*flags)[:2] == (1, b"")
    assert json.loads(run(*flags, "--json")[1])["value_at_risk"] is None
    assert "99 past nights cannot show" in run(*flags, "--position-column", "Held", "--nights", 99)[2]


def test_with_no_prices_there_is_no_joint_value_at_risk(run):
    code, output, _ = run(*on(FILES, "risk", "--json"))
    report = json.loads(output)
    assert (code, report["value_at_risk"], report["warnings"][0]["code"]) == (0, None, "no_past_nights")
    assert report["value"] == pytest.approx(sum(book["totals"]["value"] for book in report["books"].values()))


def test_the_example_issuers_risk_is_the_routes_over_the_joined_past_nights(run, tmp_path):
    moment, names = "2026-12-21T17:25:00+01:00", ("ALDER", "CEDAR")
    header, *lines = (EXAMPLE / "master.csv").read_text().splitlines()
    (master := tmp_path / "two.csv").write_text(
        "\n".join([header, *(each for each in lines if each.split(",")[1] in names)])
    )
    flags = ["risk", master, "--markets", EXAMPLE / "markets.csv", "--valuation-time", moment, "--nights", 500]
    code, output, _ = run(*flags, "--json")
    report, table = json.loads(output), read_markets((EXAMPLE / "markets.csv").read_bytes(), FileOptions()).underlyings

    books, nights = {}, {}
    for name in names:
        row = table[name]
        options = ForecastOptions(
            kind=row.kind, earnings=row.earnings, calendar=row.inputs["calendar"], past_nights=True
        )
        made = forecast((EXAMPLE / row.prices).read_bytes(), options).model_dump(mode="json")
        more = json.loads((EXAMPLE / row.market).read_text()) if row.market else {}
        listed = run(
            "roll",
            master,
            "--underlying",
            name,
            "--calendar",
            "XETR",
            "--valuation-time",
            "2026-12-18T12:00:00Z",
            "--to",
            "2026-12-18",
            "--json",
        )
        market = {**more, **row.inputs, "valuation_time": moment}
        books[name] = {"turbos": json.loads(listed[1])["turbos"], "market": market, "model": made["model"]}
        nights[name] = dict(zip(made["past_nights"]["day"], made["past_nights"]["gap"], strict=True))
    days = sorted({*nights["ALDER"], *nights["CEDAR"]})[-500:]
    gaps = {name: [nights[name].get(day) for day in days] for name in names}
    truth = answer_to(json.dumps({"books": books, "scenarios": {"id": days, "gaps": gaps}}))
    assert code == 0 and len(report["worst"]) == 5
    for name in ("value", "profit", "worst", "rows"):
        assert report[name] == truth[name]
    printed = run(*flags)[1].decode()
    assert (
        f"{truth['value_at_risk']:,.2f}" in printed
        and truth["worst"][0]["id"] in printed
        and truth["rows"][0]["id"] in printed
    )


def test_a_roll_changes_the_levels_and_their_day_and_nothing_else(run, folder):
    assert run(*on(folder, "roll", "--output", folder / "master.csv"))[:2] == (0, b"")
    assert (folder / "master.csv").read_text() == ROLLED
    assert run(*on(folder, "roll"))[:2] == (0, ROLLED.encode())


def test_a_list_is_never_replaced_by_less_than_it_held(run, folder):
    master = folder / "master.csv"
    before, in_place = master.read_bytes(), ("--output", master)
    assert run("roll", master, "--underlying", "DAX", "--calendar", "XETR", *FLAGS, *in_place)[0] == 2
    assert run(*on(folder, "roll", "--json", *in_place))[0] == 2 and master.read_bytes() == before
    assert run(*on(folder, "roll", "--output", folder / "markets.csv"))[0] == 2
    # Under this header a ratio above 1 could be a parity.
    master.write_text(text := "Underlying,Type,Strike,Ratio,Maturity\nBETA,Call,170,0.5,2027-03-19\n")
    code, _, errors = run(*on(folder, "roll", "--split", 4, *in_place))
    assert (code, master.read_text()) == (2, text) and "would not read back" in errors


def test_the_table_gives_each_underlyings_hedge(run, folder):
    assert run(*on(folder, "risk", "--hedge", 5))[0] == 2
    header, first, *others = (folder / "markets.csv").read_text().splitlines()
    (folder / "markets.csv").write_text(
        "\n".join([f"{header},hedge", f"{first},-40", *(f"{each}," for each in others)])
    )
    books = json.loads(run(*on(folder, "risk", "--hedge", 0, "--json"))[1])["books"]
    assert [book["totals"]["hedge"] for book in books.values()] == [-40, 0, 0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
def test_a_roll_keeps_the_files_bytes(run, folder, encoding):
    def dressed(text):
        header, first, *others = text.splitlines()
        first = first.replace(";Index", '; "Zürich;\r\n""A"" desk" ')
        return "\r\n".join(["Liste", "", header, first, *others, "", "Quelle: Handel"]).encode(encoding)

    (folder / "master.csv").write_bytes(dressed((folder / "master.csv").read_text()))
    assert run(*on(folder, "roll"))[:2] == (0, dressed(ROLLED))


def test_a_row_that_is_not_rolled_stays_in_the_file_and_cannot_pass_for_current(run, folder):
    edit(folder / "master.csv", "24.400,00;24.400,00", "soon;24.400,00")
    edit(folder / "master.csv", "-60000;Index", "-60000;Index;2027-01-13")
    edit(folder / "markets.csv", "XNYS", "MOON")
    edit(folder / "markets-alpha.json", "1.5", "46")
    code, output, errors = run(*on(folder, "roll"))
    olds, news = (folder / "master.csv").read_text().splitlines(), output.decode().splitlines()
    endings = [new.removeprefix(old) for old, new in zip(olds, news, strict=True)]
    assert code == 1 and endings[2:] == [";2027-01-12", ";2027-01-12", ";not rolled", ";2027-01-13", ";"]
    assert all(part in errors for part in ("DAX: not read: Line 3", "ALPHA: line 4", "BETA: market.calendar", "Line 7"))


@pytest.mark.parametrize(
    ("header", "old", "new"),
    [("Ratio", "0.1", "0.4"), ("Parity", "10", "2.5"), ("Multiplier", "10:1", "2.5:1"), ("parity", "1", "0.25")],
)
def test_a_split_is_one_underlyings_and_keeps_the_way_its_ratio_is_written(run, folder, header, old, new):
    lines = (
        f"Underlying,Type,Strike,{header},Maturity",
        f"BETA,Call,USD 170,{old},2027-03-19",
        f"DAX,Put,25000.5,{old},2027-03-19",
    )
    (folder / "master.csv").write_text("\n".join(lines))
    assert run(*on(folder, "roll", "--split", 4))[0] == 2
    code, output, _ = run(*on(folder, "roll", "--split", 4, "--underlying", "BETA"))
    assert code == 0 and output.decode().splitlines()[1:] == [
        f"BETA,Call,USD 42.5,{new},2027-03-19,2027-01-13",
        f"{lines[2]},",
    ]


def save(rows, file, percent_cell):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.active[percent_cell].number_format = "0.0%"
    book.save(file)
    return file


def test_workbooks_are_read_and_the_list_comes_back_as_csv(run, tmp_path):
    header = ["ISIN", "Underlying", "Direction", "Strike", "Financing rate", "Issued", "Note"]
    master = save(
        [header, ["A", "Total", "Long", 50, 0.036, date(2026, 5, 4), "a;=1+1;"]], tmp_path / "list.xlsx", "E2"
    )
    columns = ["Underlying", "Spot", "Calendar", "Rate", "Trading open", "Trading close", "Earnings"]
    row = ["Total", 60, "XPAR", 0.02, time(8), time(22), date(2027, 2, 4)]
    table = save([columns, row], tmp_path / "markets.xlsx", "D2")
    read = read_markets(table.read_bytes(), FileOptions()).underlyings["Total"]
    hours = {"open": "08:00", "close": "22:00"}
    assert (read.inputs, read.earnings) == (
        {"spot": 60, "calendar": "XPAR", "rate": 0.02, "trading_hours": hours},
        [row[-1]],
    )
    code, output, _ = run("roll", master, "--markets", table, *TUESDAY)
    assert (code, output.decode().splitlines()[1]) == (0, 'A,Total,Long,50.0050,3.6%,2026-05-04,"a;=1+1;",2027-01-13')
    assert run("roll", master, "--markets", table, *TUESDAY, "--output", master)[0] == 2


def test_a_bad_cell_of_the_markets_table_costs_its_underlying_alone():
    table = read_markets(
        b"underlying;rate;trading_open;trading_close;model;prices;kind;earnings;yeild\n"
        b"BA;2,5%;8:00;22:00;;old\\a.csv;Share;2026-10-29, 2027-01-28;\n"
        b"BAE;2;;;;;;;\nC;;08:00;;;;;;\nD;;;;m.json;a.csv;index;;\n"
        b"E;;;;;a.csv;;;\nF;;;;;;;soon;\nG;;;;;;;;\ng;;;;;;;;\n",
        FileOptions(),
    )
    (sound,) = table.underlyings.values()
    assert (sound.inputs["rate"], sound.prices, sound.kind, len(sound.earnings)) == (0.025, "old/a.csv", "share", 2)
    causes = "percent sign", "both", "Keep one of", "no `kind`", "ISO dates", "lines 8, 9"
    assert all(cause in message for cause, message in zip(causes, table.errors.values(), strict=True))
    assert "'yeild'" in table.warnings[0].message


def test_no_id_or_file_name_can_act_on_a_spreadsheet_or_a_terminal(run, tmp_path):
    turbos = {"id": ["a;=1+1;", "=b|=2"], "direction": "long", "strike": 90, "expiry": "2027-03-19"}
    (saved := tmp_path / "book.json").write_text(json.dumps({"turbos": turbos}))
    text = run("roll", saved, "--calendar", "XETR", *TUESDAY)[1]
    for delimiter in ";|":
        assert not any(
            cell.startswith("=") for row in csv.reader(io.StringIO(text.decode()), delimiter=delimiter) for cell in row
        )
    (listed := tmp_path / "rolled.csv").write_bytes(text)
    assert json.loads(run("roll", listed, "--calendar", "XETR", *TUESDAY, "--json")[1])["turbos"]["id"] == turbos["id"]
    assert "\x1b" not in run("roll", tmp_path / "\x1b[2J.csv")[2]


def test_a_roll_in_the_mornings_trading_hours_says_that_undated_rows_count_as_rolled(run, folder):
    (hours := folder / "hours.json").write_text('{"trading_hours": {"open": "08:00", "close": "22:00"}}')
    morning = "--underlying", "DAX", "--market", hours, "--valuation-time", "2027-01-13T08:30:00+01:00"
    assert "count as rolled to 2027-01-13" in run(*on(folder, "roll", *morning))[2]
    _, output, errors = run(*on(folder, "roll", *morning, "--terms-as-of", "2027-01-12"))
    assert (output.decode().splitlines()[1], errors) == (ROLLED.splitlines()[1], "")
