"""How a service hands work to a pool, and how that work gives way. `app.workers` has the pools themselves."""
