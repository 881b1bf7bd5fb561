"""One pricing method a file: what it can price, what it gets wrong, and how it runs."""
