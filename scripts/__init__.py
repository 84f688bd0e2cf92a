"""The `reweave` command."""
