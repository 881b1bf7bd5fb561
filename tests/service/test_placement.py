"""Which worker a new book goes to."""

from app.books import placement
from app.books.placement import Placement
from app.books.read.text import BookText

WORKERS = (0, 1)


def price(books, rows, model):
    text = BookText(b"", rows.encode(), b"{}", model.encode())
    worker = books.worker_of(text, WORKERS)
    books.note(text, worker := books.least_loaded(WORKERS) if worker is None else worker)
    return worker


def new_books_on_first(books):
    return [price(books, f"rows {book}", f"model {book}") for book in range(200)].count(0)


def test_a_book_that_is_edited_stays_with_its_worker_and_counts_once():
    books = Placement()
    assert {price(books, f"edit {edit}", "model") for edit in range(100)} == {0}
    assert new_books_on_first(books) == 100


def test_a_book_that_nobody_asks_for_stops_counting_and_a_streams_does_not(monkeypatch):
    books = Placement()
    books.assign("stream", 1, 50.0)
    assert [price(books, f"edit {edit}", f"mark {edit}") for edit in range(40)] == [0] * 40
    monkeypatch.setattr(placement, "ACTIVE_SECONDS", -1.0)
    assert books.least_loaded(WORKERS) == 0
    assert [round(books.loads[worker]) for worker in WORKERS] == [0, 50]
    books.release("stream")
    assert books.loads[1] == 0
