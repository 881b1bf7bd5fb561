"""The part of a stream that runs on the server's event loop, and holds every fact about a live book.

connection    one socket: reads, routes and writes
inbox         what can be told of a message without parsing all of it
outbox        what waits to be written
book          one book's messages, taken in order
hits          every tick against the barriers
feed          a book's quotes: what is due, and what was last sent
dispatch      ticks to workers, in groups
capacity      the limits that all streams share
"""
