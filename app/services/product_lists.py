"""Turns an issuer's product list into the `turbos` of a book, or of a book for each underlying."""

from collections.abc import Sequence

from app.schemas.problems import warnings_of
from app.schemas.product_lists import (
    ListedTurbos,
    ListRowError,
    ParseOptions,
    ProductList,
    ProductListOptions,
    SplitProductList,
)
from app.tables.cells import text_of
from app.tables.products.read import Products, read_products
from app.tables.products.split import split_by_underlying
from engines.errors import Fault


def parse_product_list(data: bytes, options: ProductListOptions, extra_columns: Sequence[str] = ()) -> ProductList:
    """Reads the bytes of a CSV file or a workbook. Rows that cannot be read are in `errors`, not in `turbos`."""
    products = read_products(data, options, extra_columns)
    return ProductList(
        turbos=ListedTurbos(**products.turbos),
        extra=_extra(products) if extra_columns else None,
        errors=[row_error(products, row, fault) for row, fault in products.faults],
        warnings=warnings_of(products.notices),
    )


def split_product_list(data: bytes, options: ProductListOptions, extra_columns: Sequence[str] = ()) -> SplitProductList:
    """Reads a master file into a book for each underlying. The whole file settles how its values are written."""
    products = read_products(data, options, extra_columns)
    books = split_by_underlying(products)
    return SplitProductList(
        books={name: ListedTurbos(**book.turbos) for name, book in books.products.items()},
        extra={name: _extra(book) for name, book in books.products.items()} if extra_columns else None,
        errors=[row_error(products, row, fault, books.names[row]) for row, fault in books.faults],
        warnings=warnings_of(books.notices),
    )


def product_list_json(data: bytes, options: ParseOptions) -> bytes:
    """Answers `POST /v1/books/parse`."""
    parse = split_product_list if options.split else parse_product_list
    return parse(data, options, options.extra_columns).model_dump_json().encode()


def _extra(products: Products) -> dict[str, list[str]]:
    columns = products.table.extra
    return {name: [text_of(column.cells[row]) for row in products.rows] for name, column in columns.items()}


def row_error(products: Products, row: int, fault: Fault, underlying: str | None = None) -> ListRowError:
    """Describes a fault on a row of the list's table."""
    return ListRowError(
        row=products.table.row_numbers[row],
        id=products.id_of(row),
        underlying=underlying,
        field=fault.field,
        message=fault.message,
    )
