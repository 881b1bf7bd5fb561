"""The part of a stream that runs on the server's event loop, and holds every fact about a live book.

connection    one socket: reads, routes and writes
inbox         what can be told of a message without parsing all of it
book          one book's messages, taken in order
guard         suspect ticks
monitor       which levels a tick meets: fixings, auctions, and extremes that span a close
spans         those levels, fetched ahead
hits          the comparison with every row, and the record of the hits
feed          a book's messages: what is due, and what was last sent
dispatch      ticks to workers, in groups
sharing       shared books and their watchers
outbox        what waits to be written
errors        the `error` message and its codes
journal       a stream's lines in the log
capacity      the limits that all streams share
"""
