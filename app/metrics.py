"""Prometheus metrics, kept in the server's own process."""

from prometheus_client import Counter, Gauge, Histogram

BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)

LATENCY = Histogram(
    "turboquote_request_duration_seconds",
    "Latency by route, pricing method and status.",
    ("route", "method", "status"),
    buckets=BUCKETS,
)
IN_PROGRESS = Gauge("turboquote_requests_in_progress", "Requests that have been let in and not yet answered.")
REFUSED_CONNECTIONS = Counter(
    "turboquote_refused_connections", "Connections ended before a request reached a route, by status.", ("status",)
)
QUEUE_DEPTH = Gauge("turboquote_queue_depth", "Tasks that wait for a worker.")
WORKERS = Gauge("turboquote_workers_ready", "Local workers that are warm.")
WORKER_RESTARTS = Counter("turboquote_worker_restarts", "Workers replaced after dying or hanging.")
CLAIMED_MEMORY = Gauge("turboquote_claimed_memory_bytes", "Memory that running tasks have been granted.")
PATHS = Counter("turboquote_paths", "Paths simulated.")
CLUSTER_CHUNKS = Counter("turboquote_cluster_chunks", "Chunks of paths, or of books, that Dask workers ran.")
CLUSTER_FAILURES = Counter("turboquote_cluster_failures", "Chunks that failed on Dask, and ran locally.")
CACHE_HITS = Counter("turboquote_cache_hits", "Solves that a book found in the cache.")
CACHE_MISSES = Counter("turboquote_cache_misses", "Solves that a book had to make.")
STREAMS = Gauge("turboquote_streams", "Open streams.")
STREAM_BOOKS = Gauge("turboquote_stream_books", "Books on all streams.")
STREAM_ROWS = Gauge("turboquote_stream_rows", "Rows on all streams, as their limit counts them.")
STREAM_WATCHERS = Gauge("turboquote_stream_watchers", "Watches on shared books.")
STREAM_TICKS = Counter("turboquote_ticks", "Ticks that were checked against the barriers.")
STREAM_SKIPPED_TICKS = Counter("turboquote_skipped_ticks", "Ticks that a newer one replaced before they were priced.")
STREAM_REFUSED_TICKS = Counter("turboquote_refused_ticks", "Ticks that were refused, and so not checked.")
STREAM_SUSPECT_TICKS = Counter("turboquote_suspect_ticks", "Ticks that were held as beyond a book's guards.")
STREAM_KNOCK_OUTS = Counter("turboquote_knock_outs", "Rows knocked out on streams.")
TICK_TO_QUOTE = Histogram(
    "turboquote_tick_to_quote_seconds", "From reading a tick to writing its quotes.", buckets=BUCKETS
)
