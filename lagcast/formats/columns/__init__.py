"""What a column is, by the words in its name and by what it holds."""
