"""What a worker does before it reports ready."""


def warm_up() -> None:
    """Run every kernel once, so that no request waits for a compiler or a disk."""
