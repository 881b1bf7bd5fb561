"""HTTP, dates and files. Internal: the public interface is the routes, the command and the settings."""

__version__ = "1.1.0"
