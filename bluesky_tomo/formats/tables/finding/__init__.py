"""From the text or the cells of a file to a `Table`, with no meaning given to its columns."""
