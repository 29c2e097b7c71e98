"""Which column is which: as the options say, or by their headings and contents."""
