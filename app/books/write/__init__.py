"""This package turns a priced book into JSON, CSV or Arrow."""
