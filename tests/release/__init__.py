"""The guard of what has been released: names, parameters, flags, keys and JSON.

A survey describes the package as facts, by subject, through its public names and behaviour alone.
`records/` keeps the survey of each release. Every fact there must still hold, and no subject may
have a new fact that begins with "needs". Records are never edited.

To add the record of a new release, run `python -m release` in `tests/`. If the release has a new
class, a new function with `**keywords`, a new driver or a new command with `--json`, that command
stops and says where to add an example of it.
"""
