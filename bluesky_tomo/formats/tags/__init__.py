"""Files of time tags, streamed into histograms of delays.

`picoquant`, `swabian` and `arrays` each give a `Tags`, and `opening` picks one by the file's name.
`stream` puts the tags in order, and `pairs` counts them.
"""

from bluesky_tomo.formats.tags.arrays import tags_by_channel, tags_from_array
from bluesky_tomo.formats.tags.opening import TAG_SUFFIXES, open_tags
from bluesky_tomo.formats.tags.pairs import PairCounts, count_pairs
from bluesky_tomo.formats.tags.stream import Tags
