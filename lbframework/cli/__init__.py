"""The `lbframework` command."""
