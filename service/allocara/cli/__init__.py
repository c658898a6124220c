"""The `allocara` command."""
