"""From an issuer's product list to the `turbos` of a book."""

from app.schemas.problems import warnings_of
from app.schemas.product_lists import ListedTurbos, ListRowError, ProductList, ProductListOptions
from app.tables.products.read import read_products


def parse_product_list(data: bytes, options: ProductListOptions) -> ProductList:
    """Read the bytes of a CSV file or a workbook. Rows that cannot be read are in `errors`, not in `turbos`."""
    products = read_products(data, options)
    return ProductList(
        turbos=ListedTurbos(**products.turbos),
        errors=[ListRowError(row=row, field=fault.field, message=fault.message) for row, fault in products.errors],
        warnings=warnings_of(products.notices),
    )


def product_list_json(data: bytes, options: ProductListOptions) -> bytes:
    return parse_product_list(data, options).model_dump_json().encode()
