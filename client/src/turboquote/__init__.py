"""The Python client of a turboquote service: frames in, frames out, and a stream that reconnects.

The names in `__all__` and their public members are the interface. Every module here is private.
"""

from turboquote._answer import Answer
from turboquote._client import AsyncClient, Client
from turboquote._errors import Error, RefusedError, ServiceWarning, UnavailableError
from turboquote._local import local
from turboquote._stream import AsyncLiveBook, AsyncStream, LiveBook, Stream

__version__ = "1.1.0"
__all__ = [
    "Answer",
    "AsyncClient",
    "AsyncLiveBook",
    "AsyncStream",
    "Client",
    "Error",
    "LiveBook",
    "RefusedError",
    "ServiceWarning",
    "Stream",
    "UnavailableError",
    "local",
]

# Tracebacks and pickles then show the public name, and not a module that may move.
for _name in __all__:
    globals()[_name].__module__ = __name__
