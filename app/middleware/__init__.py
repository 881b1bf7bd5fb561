"""What happens around every request. Plain ASGI, which costs a few microseconds."""
