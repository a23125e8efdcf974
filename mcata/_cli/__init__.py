"""The `mcata` command."""
