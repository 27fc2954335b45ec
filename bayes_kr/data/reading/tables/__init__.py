"""Opening a source as sheets of text, and finding the table in a sheet."""
