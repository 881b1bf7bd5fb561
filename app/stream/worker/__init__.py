"""The part of a stream that runs on a worker. All that it keeps can be made again from what the server holds.

terms         an `open` or an `update`, checked and solved
rows          ids, and edits of the columns
watch         the levels that count, and until when
pricing       the newest tick, with the hits laid over it
quotes        the rows that changed, as a message
"""
