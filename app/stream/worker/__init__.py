"""The part of a stream that runs on a worker. All that it keeps can be made again from what the server holds.

updates       an `open` or an `update`, checked and solved
edits         what `revive`, `set`, `remove` and `add` do to the rows
rows          ids, and changes to the rows' text
terms         a version of a book, as the server holds it
spans         the levels that count, and until when
overlay       the rows that were hit, as a book of their own
quotes        the newest tick, priced and written
snapshot      the book as it stands, written as an `open`
"""
