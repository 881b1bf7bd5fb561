"""The `turboquote` command."""
