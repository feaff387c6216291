"""Books: many contracts as rows or columns."""
