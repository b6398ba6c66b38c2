"""A file's cells, and the dates and numbers in them."""
