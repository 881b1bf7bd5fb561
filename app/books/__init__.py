"""Books of Turbos, from a request's bytes to the engine and back.

In the server, `placement` sends a book to the worker that has its solves, and `batch` does so for many. On the worker:

    answer       reads, prices and writes one request
    read/        checks `turbos` into a `BookTable`, whose columns `terms` lists, and dates its groups
    cache        keeps the tables and solves, within the bytes that `footprint` measures
    repricer     hands the dated groups and the tick to `engines.book.quoter`
    write/       scales the engine's measures to certificates, adds quotes, and writes JSON, CSV or Arrow

The modules for risk reports, rolls and fits build on these.
"""
