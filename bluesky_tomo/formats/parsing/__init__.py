"""What every reader needs: bytes as text, and text as numbers, labels and lists.

`text` holds the encodings and the limits on size, `numerals` and `labels` the ways in which people
write numbers and projections, and `names` finds projections in the names of files and variables.
`literals` reads lists and assignments, `scripts` finds them among other code, and `loose` finds
counts in any text. `geometry` reads the text of --geometry, and `remarks` finds times and
conventions in free text.
"""

from bluesky_tomo.formats.parsing.geometry import geometry_text, parse_geometry
from bluesky_tomo.formats.parsing.labels import (
    has_arrow,
    in_basis,
    in_letters,
    is_basis,
    is_label,
    labels_of,
    ports_of,
)
from bluesky_tomo.formats.parsing.literals import (
    assignments,
    complex_array,
    literal,
    real_array,
    set_again,
)
from bluesky_tomo.formats.parsing.loose import LOOSE_NAME, listed_labels, loose_values
from bluesky_tomo.formats.parsing.names import labelled_series, process_label
from bluesky_tomo.formats.parsing.numerals import (
    DEGREES,
    HERTZ,
    SECONDS,
    SUBTRACTED,
    is_number,
    is_quantity,
)
from bluesky_tomo.formats.parsing.remarks import defines_other_r, seconds_in
from bluesky_tomo.formats.parsing.scripts import Unread, literals_in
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
