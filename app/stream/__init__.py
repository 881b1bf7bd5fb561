"""Live books on a WebSocket. The server process holds every fact, and a worker holds only what can be made again.

In the server:

    connection    one socket: reads, routes and writes
    inbox         what can be told of a message without parsing all of it
    outbox        what waits to be written
    book          one book's messages, taken in order
    hits          every tick against the barriers
    feed          a book's quotes: what is due, and what was last sent
    dispatch      ticks to workers, in groups
    capacity      the limits that all streams share

On a worker:

    terms         an `open` or an `update`, checked and solved
    rows          ids, and edits of the columns
    watch         the levels that count, and until when
    pricing       the newest tick, with the hits laid over it
    quotes        the rows that changed, as a message
"""
