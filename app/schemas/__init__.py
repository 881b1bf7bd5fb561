"""The wire contract, as Pydantic models."""
