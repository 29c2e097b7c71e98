"""From rows of cells to `Counts`, whichever file the rows came from.

In the order of the work: `finding` gets the `table` out of a file's rows. `headings` recognises
what a heading says, `columns` decides which column is which, and `cell_values` reads and checks the
cells. `shapes` brings every table to one setting in each row, with the help of `label_columns` and
`orders`. `inputs` tells a process from a state. `row_per_setting` reads what was counted, and
`settings` what was set, on either of the `sides` of the bench. `measurements` says which rows
belong together, and `repeats` whether their counts bear that out. `plausibility` helps to guess at
an order or at flicker. `fragments` refuses a few cells that only look like a measurement. `native`
is the table that we write. `histograms` reads a table of coincidences against delay.
"""

from bluesky_tomo.formats.tables.columns.naming import named_headings
from bluesky_tomo.formats.tables.columns.roles import Columns
from bluesky_tomo.formats.tables.finding.locating import find_table, holds_table
from bluesky_tomo.formats.tables.finding.rows import (
    MAX_COLUMNS,
    Row,
    as_row,
    find_separator,
    measured,
    text_rows,
)
from bluesky_tomo.formats.tables.fragments import refuse_fragment
from bluesky_tomo.formats.tables.headings import Heading
from bluesky_tomo.formats.tables.histograms import delay_column
from bluesky_tomo.formats.tables.inputs import PROCESS_TABLE
from bluesky_tomo.formats.tables.native import stated_options, write_table
from bluesky_tomo.formats.tables.orders import Order, block_sizes, ordered_labels
from bluesky_tomo.formats.tables.settings import plate_readings
from bluesky_tomo.formats.tables.shapes import read_table
from bluesky_tomo.formats.tables.sides import Preparers
from bluesky_tomo.formats.tables.table import Column, Table, cell_text, check_cells
