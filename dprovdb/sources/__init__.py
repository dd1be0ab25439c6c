"""The only code that reads private rows: view definitions in, true cells out."""
