"""A simulated source, rotators and counter. Bench files with a [simulation] table use them."""
