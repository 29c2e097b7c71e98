"""A table of any shape as one with a single setting in each row, and then as measurements."""

from dataclasses import replace

import numpy as np

from bluesky_tomo.analysis import Counts
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import (
    COLUMNS,
    FOR_PROCESSES,
    SPLITS,
    ReadOptions,
    Refusal,
    with_apparatus,
)
from bluesky_tomo.formats.parsing import in_letters, is_label, is_quantity, labelled_series, shown
from bluesky_tomo.formats.quantum_tomography import SHAPES, counts_from_matrix, read_conf
from bluesky_tomo.formats.tables import cell_values as cells
from bluesky_tomo.formats.tables.columns.coincidences import (
    by_outcome,
    series_columns,
)
from bluesky_tomo.formats.tables.columns.roles import Columns
from bluesky_tomo.formats.tables.finding.heading_row import is_grid_heading
from bluesky_tomo.formats.tables.finding.rows import MAX_COLUMNS
from bluesky_tomo.formats.tables.headings import Heading
from bluesky_tomo.formats.tables.histograms import delay_column, read_histograms
from bluesky_tomo.formats.tables.inputs import state_or_process, with_inputs_headed
from bluesky_tomo.formats.tables.label_columns import with_plain_labels
from bluesky_tomo.formats.tables.measurements import refuse_short_histograms, separated
from bluesky_tomo.formats.tables.orders import Order, block_sizes, needs_order, with_order
from bluesky_tomo.formats.tables.table import Column, Table, check_cells

_OF_A_SETTING = ("time", "duration", "singles", "intensity", "background", "derived", "hwp")


def read_table(table: Table, options: ReadOptions) -> list[Counts]:
    """The measurements in a table, whichever layout it came from."""
    options = replace(options, **table.stated)
    if delays := delay_column(table, options):
        inputs = [each for each in Columns(table, options).inputs() if each.varies]
        if inputs or options.given(*FOR_PROCESSES):
            raise InputError(
                "histograms of delays are read for a state, and not for a process. Without "
                "--process, give those of one input at a time"
            )
        return [read_histograms(table, delays, options)]
    if options.split_by == "rows":
        table, options = _with_rows_stacked(table, options)
    is_bare = not table.has_headings and all(each.numeric for each in table.columns)
    is_bare &= not options.given(*COLUMNS)
    described = options.given("scheme", "projectors", *FOR_PROCESSES)
    if is_bare and not described and _is_matrix(table, options):
        counts = _matrix(table, options)
    else:
        if options.conf is not None:
            raise InputError("--conf is for Quantum-Tomography's data, and this is a table")
        table = _bare(table, options) if is_bare else with_plain_labels(table, options)
        options = _with_corner(table, options)
        table = _with_settings(_from_grid(table, options), options)
        refuse_short_histograms(table, options)
        table, options = with_inputs_headed(*_with_series_stacked(table, options))
        counts = state_or_process(table, options)
    by_letters = counts.labels and counts.metadata.get("projectors") != "kets"
    if table.defines_other_r and options.handedness is None and by_letters:
        message = (
            "The file says that R is H + iV, but it was taken as H - iV. "
            "If the file is right, give --handedness H+iV."
        )
        table.warn("assumed_handedness", message)
    parts = separated(table, counts, options)
    Columns(table, options).note_unused()
    return [
        replace(
            with_apparatus(each, options),
            warnings=(*table.warnings, *each.warnings),
            suggested_options=table.suggested or each.suggested_options,
        )
        for each in parts
    ]


def _with_settings(table: Table, options: ReadOptions) -> Table:
    if not options.given("scheme", "projectors"):
        return table
    columns = Columns(table, options)
    if not (columns.labels() or columns.kets() or columns.angles()):
        return with_order(table, options)
    if options.projectors is not None:
        raise InputError("--projectors is for counts that have no labels, kets or plate angles")
    return table


def _is_matrix(table: Table, options: ReadOptions) -> bool:
    """Whether the rows end in kets, as those of Quantum-Tomography's matrix do."""
    if len(table.columns) not in SHAPES or len(table) == 1:
        return False
    first_ket = len(table.columns) - 2 * SHAPES[len(table.columns)][0]
    if any(abs(cells.complex_numbers(table, x)).max() > 1.5 for x in table.columns[first_ket:]):
        return False
    # A table of probabilities is small throughout, and has no column of equal times.
    counts = cells.numbers(table, table.columns[first_ket - 1], options.decimal, counted=True)
    return bool(counts.max() > 1.5 or not table.columns[0].varies)


def _matrix(table: Table, options: ReadOptions) -> Counts:
    first_ket = len(table.columns) - 2 * SHAPES[len(table.columns)][0]
    time, *counted = table.columns[:first_ket]
    table.use(table.columns, "Quantum-Tomography's matrix")
    columns = [cells.numbers(table, time, options.decimal)]
    if columns[0].any():
        cells.refuse(table, time, columns[0] <= 0, "must be positive")
    columns += [cells.counted(table, each, options.decimal) for each in counted]
    kets = [cells.complex_numbers(table, each) for each in table.columns[first_ket:]]
    return counts_from_matrix(np.column_stack([*columns, *kets]), read_conf(options.conf), options)


def _bare(table: Table, options: ReadOptions) -> Table:
    """Numbers with no headings: a list, a grid, a measurement in each row, or columns."""
    height, width = len(table), len(table.columns)
    size = sum(len(list(filter(None, each.cells))) for each in table.columns)
    if not (sizes := block_sizes(options)):
        raise needs_order(table, height, width)
    order = options.projectors
    if isinstance(order, Order) and order.has_bases:
        if width >= 2**order.n_qubits and height % len(order) == 0:
            return table
        if (height, width) == (2**order.n_qubits, len(order)):
            return _stacked(table, table.columns, by_row=False)[0]
    # Is each row a measurement, or does each column list the settings?
    by_rows = width in sizes and (
        width >= 16 or width == sizes[0] < height / 9 or order is not None
    )
    by_columns = any(height % each == 0 for each in sizes if each >= 16 or order is not None)
    if width > 1 and height > 1:
        if options.split_by == "columns" or (width < 4 and height > 8):
            return table
        if size not in sizes and (by_columns and (width < 16 or not by_rows)):
            return table
        if size in sizes and (max(height, width) in sizes[1:] or (height, width) == (9, 4)):
            message = (
                f"The {height} x {width} numbers were read row by row, as one measurement. If they "
                "are several, give --split-by blocks or columns; if only one column holds counts, "
                "--counts-column; and if each row holds a basis, --projectors ZXYxZXY."
            )
            table.warn("assumed_split", message)
        elif size in sizes and options.scheme != "james16" and height == width:
            _note_grid(table, options)
    if options.grid_rows == "second" and size not in sizes:
        raise InputError(
            f"--grid-rows is for a grid of one measurement, and {size} counts are none"
        )
    stacked, which = _stacked(table, table.columns, by_row=options.grid_rows != "second")
    if size not in sizes and not by_rows and len(which) % width and height > 1:
        raise InputError(f"the rows differ in length, and {size} counts fit no order")
    return stacked


def _with_corner(table: Table, options: ReadOptions) -> ReadOptions:
    """The options for a grid whose corner says that one of its edges is the input."""
    side = [each.heading for each in table.columns if each.labelled]
    is_grid = is_grid_heading([each.heading.text for each in table.columns])
    if not is_grid or len(side) != 1 or not (side[0].is_input or side[0].first_side):
        return options
    if options.split_by is not None and options.split_by not in SPLITS:
        if side[0].first_side != "output" and options.grid_rows != "second":
            return options
        raise InputError("--split-by needs the inputs down the side of a grid, and not across it")
    rows = "second" if side[0].first_side == "output" else "first"
    if side[0].first_side and options.grid_rows is None:
        message = (
            f"By its corner {shown(side[0].text)}, the inputs were taken to stand "
            f"{'down the side' if rows == 'first' else 'across the top'} of the grid. --grid-rows "
            "first says that they are down the side, and --grid-rows second that they are across."
        )
        table.warn("assumed_grid_order", message)
    return replace(options, process=True, grid_rows=options.grid_rows or rows)


def _from_grid(table: Table, options: ReadOptions) -> Table:
    """Where states stand across the top, each cell becomes a row."""
    if options.given(*(each for each in COLUMNS if each != "time_column")):
        return table
    headings = [each.heading.text for each in table.columns]
    side = [x for x in table.columns if x.labelled and (options.process or not x.heading.is_input)]
    if is_grid_heading(headings):
        body = [each for each in table.columns if not each.labelled and is_label(each.heading.text)]
        across = in_letters("\n".join(each.heading.text for each in body)).split("\n")
    elif not side and (series := labelled_series(headings)):
        if len(series) > 1:
            raise Refusal(f"the headings {', '.join(series)} could each be those of the counts")
        body = [table.columns[index] for index in next(iter(series.values()))]
        across = list(next(iter(series.values())).values())
    else:
        return table
    if not body or (side and by_outcome(body, sum(len(in_letters(x.sample[0])) for x in side))):
        return table
    others = [each for each in table.columns if each not in side + body]
    is_headed = others and not table.is_log and len(table) <= MAX_COLUMNS
    if not side and is_headed and any(Heading(x).role in _OF_A_SETTING for x in others[0].sample):
        return _turned(table, others[0], body, across)
    if side:
        _note_grid(table, options)
        for column in others:
            known = column.role or column.heading.words in ("total", "sum")
            if column.numeric and not known:
                raise InputError(f"column {column} of the grid is not headed by a state")
    elif len(across[0]) == 1 and len(table) > 1:
        for column in others[:1]:
            if sum(map(is_label, column.sample)) and column.place < body[0].place:
                cells.labels(table, [column])
    down = cells.labels(table, side) if side else [""] * len(table)
    table.use(side, "projection")
    kept = [each for each in table.columns if each not in side and each.role != "counts"]
    numbered = replace(table, columns=[*dict.fromkeys([*kept, *body])]).with_column("", down)
    stacked, which = _stacked(numbered, body, by_row=True, note_gaps=True)
    first = next(each for each in stacked.columns if each.place == numbered.columns[-1].place)
    pairs = zip(first.cells, (across[each] for each in which), strict=True)
    labels = [b + a if options.grid_rows == "second" else a + b for a, b in pairs]
    stacked.columns.remove(first)
    return stacked.with_column("projection", labels)


def _turned(table: Table, names: Column, body: list[Column], labels: list[str]) -> Table:
    """A table whose headings stand down its side, with its rows as columns."""
    table.use([names], "headings")
    table.use(body, "a setting")
    turned = replace(table, columns=[], lines=[table.lines[0]] * len(body), titles=None, files=None)
    turned = turned.with_column("projection", labels)
    for name, *row in zip(*(each.cells for each in (names, *body)), strict=True):
        turned = turned.with_column(name, row)
    return turned


def _note_grid(table: Table, options: ReadOptions) -> None:
    if options.grid_rows is None and options.process:
        message = (
            "The states down the side of the grid were taken as the inputs. --grid-rows first "
            "confirms that, and --grid-rows second takes those across the top."
        )
        table.warn("assumed_grid_order", message)
    elif options.grid_rows is None:
        message = (
            "The states down the side of the grid were taken as the first qubit's. "
            "--grid-rows first confirms that, and --grid-rows second swaps the qubits."
        )
        table.warn("assumed_grid_order", message)


def _with_series_stacked(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """Columns that are repeats, or each a measurement, as one column."""
    series, are_repeats = series_columns(Columns(table, options))
    if not series:
        return table, options
    stacked, which = _stacked(table, series, by_row=False, note_gaps=True)
    options = _counting(series[0], options)
    if are_repeats:
        return stacked, options
    above = [["", *filter(None, table.above[: each.place])][-1] for each in series]
    names = next(
        each
        for each in ([x.heading.text for x in series], above, [f"column {x.place}" for x in series])
        if all(each) and len(set(each)) == len(each)
    )
    titles = [names[each] for each in which]
    if stacked.titles:
        titles = [f"{block}, {name}" for block, name in zip(stacked.titles, titles, strict=True)]
    return replace(stacked, titles=titles), options


def _with_rows_stacked(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """Rows that each hold a whole measurement, as blocks of one column."""
    columns = Columns(table, options)
    times = columns.named["time_column"] or columns.with_role("duration", "time")
    body = columns.named["counts_column"] or columns.named["rate_column"]
    body = body or [each for each in columns.free if each.numeric and each not in times]
    if not (sizes := block_sizes(options)):
        raise needs_order(table, len(body))
    if len(body) not in sizes:
        raise InputError(
            f"each row has {len(body)} counts, but the order has {sizes[0]}"
            f"{' or a power of that' * (len(sizes) > 1)}. Name their columns, as in "
            f"--counts-column 2-{sizes[0] + 1}"
        )
    if headings := _heading_rows(table, body):
        listed = ", ".join(table.where(row) for row in sorted(headings)[:20])
        table.warn("unused_rows", f"Taken as headings, and not as counts: {listed}.")
        whole, table = table, table.take([x for x in range(len(table)) if x not in headings])
        body, times = ([table.columns[whole.columns.index(x)] for x in xs] for xs in (body, times))
    for each in body:
        cells.refuse(table, each, np.array([not cell for cell in each.cells]), "is no count")
    titles = [table.where(row) for row in range(len(table))]
    table.use(body, "counts")
    kept = replace(table, columns=[*times, *body], titles=titles, is_log=False)
    return _stacked(kept, body, by_row=True)[0], _counting(body[0], options)


def _heading_rows(table: Table, body: list[Column]) -> set[int]:
    """Rows with words in most other columns of numbers, where the counts' are headed as 1 and 2."""
    others = [each.cells for each in table.columns if each.numeric and each not in body]
    return {
        row
        for row, counted in enumerate(zip(*(each.cells for each in body), strict=True))
        if all(len(cell) < 3 or not is_quantity(cell) for cell in counted)
        and sum(_is_word(each[row]) for each in others) > len(others) / 2
    }


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and cell.lower() not in ("n/a", "na", "nan", "inf")


def _counting(column: Column, options: ReadOptions) -> ReadOptions:
    """The options for a table whose counts were stacked in this column's place."""
    if options.rate_column:
        return replace(options, rate_column=f"#{column.place}")
    return replace(options, counts_column=f"#{column.place}")


def _stacked(
    table: Table, body: list[Column], by_row: bool, note_gaps: bool = False
) -> tuple[Table, list[int]]:
    """The table with the filled cells of `body` in one column, and the index of each one's own."""
    if len({each.hertz for each in body}) > 1:
        raise InputError("the columns of counts differ in their units")
    places = {each.place for each in body}
    others = [each for each in table.columns if each.place not in places]
    # A blank label repeats the one above, which will no longer stand above it.
    others = [replace(x, text="\n".join(x.filled)) if x.labelled else x for x in others]
    check_cells(len(table) * len(body) * (len(others) + 1))
    grid = [each.cells for each in body]
    filled = np.array([list(map(bool, each)) for each in grid])
    if not filled.any():
        raise Refusal("the table has no counts")
    rows, which = np.nonzero(filled.T) if by_row else np.nonzero(filled)[::-1]
    if note_gaps and not filled.all():
        message = f"The {(~filled).sum()} empty cell(s) were taken as not measured, not as 0."
        table.warn("empty_cells", message)
    table.use(body, "counts")
    heading = Heading(f"counts ({body[0].heading.unit or '1/s'})" if body[0].hertz else "counts")
    text = "\n".join(grid[each][row] for row, each in zip(rows, which, strict=True))
    names = list(map(str, body))
    stacked = replace(table, columns=others).take(rows.tolist())
    stacked.columns.append(Column(heading, body[0].place, text, [names[each] for each in which]))
    return stacked, which.tolist()
