"""`quote`, `book`, `risk` and `calibrate`, with no server running."""

import contextlib
import csv
import io
import json
import os
import pty
import subprocess

import pytest

from app.command.main import main
from tests.support.pricing import book, changed, price, profile, risk
from tests.support.samples import DAX_TURBO
from tests.support.server import COMMAND, ROOT

EXAMPLES = ROOT / "examples"
MARKET = ["--spot", "24040", "--rate", "0.02", "--calendar", "XETR", "--valuation-time", "2026-12-18T17:15:00+01:00"]
LIST_OPTIONS = [*MARKET, "--model", EXAMPLES / "turbo.json", "--long-financing-rate", "0.045"]


@pytest.fixture
def run(capsys):
    def call(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return call


@pytest.mark.parametrize("name", ["turbo", "turbo-simulated", "heston", "worst-of", "parisian"])
def test_each_example_quote_prints_its_price(run, name):
    file = EXAMPLES / f"{name}.json"
    truth = price(json.loads(file.read_text()))
    code, table, _ = run("quote", file)
    assert code == 0 and f"{truth:.6f}" in table.splitlines()[0]
    assert json.loads(run("quote", file, "--json")[1])["price"] == truth


def test_the_example_book_and_profile(run):
    request = json.loads((EXAMPLES / "book.json").read_text())
    assert json.loads(run("book", EXAMPLES / "book.json", "--json")[1])["price"] == book(request)["price"]
    assert len(profile(json.loads((EXAMPLES / "profile.json").read_text()))["prices"]) == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_as_windows_saves_it(run, tmp_path, encoding):
    (file := tmp_path / "request.json").write_text(json.dumps(DAX_TURBO), encoding=encoding)
    assert json.loads(run("quote", file, "--json")[1])["price"] == price(DAX_TURBO)


def test_the_three_sample_lists_give_one_book(run):
    outputs = {
        run("book", ROOT / f"tests/files/book-{name}.csv", *LIST_OPTIONS, "--csv")[:2]
        for name in ("plain", "german", "hongkong")
    }
    ((code, text),) = outputs
    rows = list(csv.DictReader(io.StringIO(text)))
    assert code == 0 and len(rows) == 5
    assert float(rows[0]["price"]) == pytest.approx(price(changed(DAX_TURBO, contract={"strike": 23950.5})), abs=1e-6)


def test_a_calibration_feeds_a_book(run, tmp_path):
    code, table, _ = run("calibrate", EXAMPLES / "history.csv")
    assert code == 0 and "realised" in table
    (model := tmp_path / "model.json").write_text(run("calibrate", EXAMPLES / "history.csv", "--json")[1])
    rates = "--long-financing-rate", "0.045", "--short-financing-rate", "-0.005"
    code, table, _ = run("book", EXAMPLES / "products.csv", *MARKET, "--model", model, *rates)
    assert code == 0 and table.count("alive") + table.count("knocked_out") == 24


def test_exit_codes(run, tmp_path):
    code, table, errors = run("book", ROOT / "tests/files/book-plain.csv", *LIST_OPTIONS[:-2])
    assert code == 1 and table.count("alive") == 4 and "--long-financing-rate" in errors
    (bad := tmp_path / "bad.json").write_text(json.dumps(changed(DAX_TURBO, model={"volatility": 15})))
    code, output, errors = run("quote", bad, "--json")
    assert code == 2 and json.loads(output)["status"] == 422 and "model.volatility" in errors
    assert run("quote", tmp_path / "missing.json")[0] == run("book", EXAMPLES / "products.csv")[0] == 2
    assert "--start" in run("calibrate", EXAMPLES / "history.csv", "--start", "soon")[2]


def test_a_long_run_shows_progress_on_a_terminal_and_keeps_its_output_clean():
    request = json.dumps({**DAX_TURBO, "method": {"name": "min_end", "time_budget_ms": 2500}}).encode()
    terminal, screen = pty.openpty()
    command = [*COMMAND, "quote", "-", "--json"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": screen}
    with subprocess.Popen(command, cwd=ROOT, env=os.environ | {"TERM": "xterm"}, **pipes) as process:
        os.close(screen)
        process.stdin.write(request)
        process.stdin.close()
        shown = b""
        # Reading a terminal whose other end has closed is an error on Linux, not an end of file.
        with contextlib.suppress(OSError):
            while part := os.read(terminal, 1 << 16):
                shown += part
        output = process.stdout.read()
    os.close(terminal)
    assert b"pricing" in shown and json.loads(output)["paths"] > 0


def test_a_book_takes_its_quoting_from_a_file(run):
    request = json.loads((EXAMPLES / "book.json").read_text())
    truth = book(request | {"quoting": json.loads((EXAMPLES / "quoting.json").read_text())})
    code, table, _ = run("book", EXAMPLES / "book.json", "--quoting", EXAMPLES / "quoting.json", "--csv")
    assert code == 0 and [float(row["bid"]) for row in csv.DictReader(io.StringIO(table))] == truth["bid"]


def test_a_risk_report_prints_what_the_route_answers(run):
    file, flags = EXAMPLES / "risk.json", ["--moves", "-0.05", "0.02", "--hedge", "1000", "--ladder-step", "500"]
    truth = risk(json.loads(file.read_text()) | {"moves": [-0.05, 0.02], "hedge": 1000, "ladder_step": 500})
    code, table, _ = run("risk", file, *flags)
    amounts = truth["totals"]["value"], truth["gaps"][0]["profit"], truth["overnight"]["expected_shortfall"]
    assert code == 0 and all(f"{amount:,.2f}" in table for amount in amounts)
    assert json.loads(run("risk", file, "--json", *flags)[1]) | {"elapsed_ms": 0} == truth | {"elapsed_ms": 0}


def test_a_risk_report_says_which_rows_of_a_list_it_leaves_out(run, tmp_path):
    (file := tmp_path / "held.csv").write_text(
        "id,direction,strike,ratio,expiry,position\nA,long,23950,0.01,2027-01-15,-500\nB,long,x,0.01,2027-01-15,-9\n"
    )
    code, output, errors = run("risk", file, "--json", *LIST_OPTIONS)
    report = json.loads(output)
    assert (code, len(report["unread_rows"]), [bucket["units"] for bucket in report["ladder"]]) == (1, 1, [5])
    assert "The figures leave out" in errors
