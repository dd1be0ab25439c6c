"""One client's settings, transaction, statements and cursors. It never touches true cells."""
