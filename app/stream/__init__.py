"""Live books on a WebSocket. The server process holds every fact, and a worker holds only what can be made again."""
