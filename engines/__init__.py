"""Numbers in, numbers out. Internal: nothing here is a public interface."""
