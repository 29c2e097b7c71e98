"""What every reader needs: bytes as text, and text as numbers, labels and lists.

`text` holds the encodings and the limits on size, `numerals` and `labels` the ways in which people
write numbers and projections, and `literals` the assignments and lists of source code.
"""

from bluesky_tomo.formats.parsing.geometry import geometry_text, parse_geometry
from bluesky_tomo.formats.parsing.labels import in_letters, is_label, labels_of
from bluesky_tomo.formats.parsing.literals import assignments, complex_array, literal, real_array
from bluesky_tomo.formats.parsing.numerals import SUBTRACTED, decimal_evidence, is_number
from bluesky_tomo.formats.parsing.text import (
    MAX_BYTES,
    MAX_NESTING,
    decode,
    parse_json,
    plain,
    read_bytes,
    read_text,
    shown,
)
