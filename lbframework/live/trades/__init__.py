"""The terms of each kind of trade, which a live instrument and a book's row both build."""
