"""Reading numbers, dates and words from cells of text."""
