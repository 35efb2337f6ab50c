"""One reader for each format. A reader finds the header and the cells, and guesses no type."""
