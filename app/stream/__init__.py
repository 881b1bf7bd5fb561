"""Live books on a WebSocket. The server process holds every fact, and a worker holds only what can be made again.

server/       reads the socket, checks each tick against the barriers, and keeps the hits
worker/       reads, solves and prices a book, and writes its `quotes` and snapshots
ticks         a tick, as both hold it
"""
