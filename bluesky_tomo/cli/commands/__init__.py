"""One module a command, found by its name.

Each has a docstring for its help, `add_arguments(parser)` and `run(arguments)`. All are imported
for every command, so they import Bluesky, Tiled and Matplotlib only inside `run`.
"""
