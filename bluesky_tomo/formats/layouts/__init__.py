"""One small reader for each way in which a file holds counts.

A reader only gets the cells out of the file, and `tables` gives them their meaning. A new layout is
a new module here.
"""

from bluesky_tomo.formats.layouts.number_list import read_number_list
from bluesky_tomo.formats.layouts.text_table import read_text_table
from bluesky_tomo.formats.layouts.workbook import read_workbook
