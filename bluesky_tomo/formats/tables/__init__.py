"""From rows of cells to `Counts`, whichever file the rows came from.

In the order of the work: `rows` splits text into cells, `locating` finds the `table` among titles
and remarks, `headings` recognises what a heading says, `column_roles` decides which column is
which, and `cell_values` reads and checks the cells. `shapes` and `row_per_setting` make the
`Counts`. `native` is the table that we write.
"""

from bluesky_tomo.formats.tables.locating import holds_table
from bluesky_tomo.formats.tables.native import with_stated_options, write_table
from bluesky_tomo.formats.tables.rows import Row, as_row, find_separator, measured, text_rows
from bluesky_tomo.formats.tables.shapes import counts_from_list, read_rows
