"""One small reader for each way in which a file holds counts.

A reader only gets the cells out of the file, as a `Table`; `tables` gives them their meaning. A new
layout is a module with the two functions of `source.Layout`, which is listed in `recognition`.
Among the variables of a script or an array file, `candidates` finds what may be counts and
`named_values` chooses; `script_labels` gathers a script's scattered labels. `folder` joins the
tables of several files, with their times from `folder_times`, and `projectors` reads what
--projectors gives. Time tags are no table, so `tag_files` makes their counts itself.
"""

from bluesky_tomo.formats.layouts.folder import files_in, read_files
from bluesky_tomo.formats.layouts.named_values import offer_loose_counts
from bluesky_tomo.formats.layouts.projectors import read_order
from bluesky_tomo.formats.layouts.recognition import layout_of
from bluesky_tomo.formats.layouts.source import Source
from bluesky_tomo.formats.layouts.tag_files import read_tag_files, tag_files
