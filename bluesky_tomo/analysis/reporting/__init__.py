"""What a result says.

`answers` derives the leading state, the compensation and the witness. `summary` puts a result's
parts in words and rows of cells, and `printout` lays those out.
"""
