"""Whether a table says what was sent in, and so holds a process and not a state."""

from dataclasses import replace

from bluesky_tomo.analysis import Counts
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import SPLITS, ReadOptions, Refusal, option_text
from bluesky_tomo.formats.parsing import has_arrow, in_letters, is_basis, labelled_series
from bluesky_tomo.formats.tables import cell_values as cells
from bluesky_tomo.formats.tables.columns.roles import Columns
from bluesky_tomo.formats.tables.headings import Heading
from bluesky_tomo.formats.tables.row_per_setting import counts_from_rows
from bluesky_tomo.formats.tables.settings import with_preparers
from bluesky_tomo.formats.tables.table import Column, Table

PROCESS_TABLE = (
    "For a process, put all inputs in one table, with the heading `input,projection,counts` and "
    "rows such as `H,V,48`"
)


def state_or_process(table: Table, options: ReadOptions) -> Counts:
    """The counts of a table with one setting in each row."""
    counts = counts_from_rows(table, options)
    columns = Columns(table, options)
    if not (changing := _changing_inputs(columns)):
        if options.process or options.preparer_geometry is not None:
            raise InputError(
                "--process and --preparer-geometry need inputs that change within a measurement. "
                "Head their column `input`, or their plates `input_hwp` and `input_qwp`"
            )
        return counts
    preparers = columns.of_inputs()
    if (n_inputs := _qubits_sent(preparers)) == counts.n_qubits and not _is_split(columns):
        return with_preparers(preparers, counts)
    if options.split_by in SPLITS and not options.process:
        return counts
    if _is_split(columns):
        reason = "--split-by leaves it out"
    elif n_inputs:
        reason = f"it is of {n_inputs} qubit(s), and the projections are of {counts.n_qubits}"
    else:
        reason = "it holds neither labels such as H or R, nor both plates' angles"
    names = [each.heading.text for each in (*columns.named["split_by"], *changing)]
    raise Refusal(
        f"column {changing[0]} says what was sent in, but this is no process tomography: "
        f"{reason}. --split-by gives the state that came out for each input",
        option_text("split_by", names),
    )


def with_inputs_headed(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """The table with a column for inputs that stand in titles, or in the settings' first halves."""
    columns = Columns(table, options)
    if _changing_inputs(columns):
        return table, options
    if inputs := _inputs_in_titles(columns):
        return replace(table.with_column("input", inputs), titles=None, title_line=0), options
    in_labels = (each for each in columns.free if each.labelled and has_arrow(each.sample[0]))
    if not (options.process or any(in_labels)):
        return table, options
    if table.has_bases:
        raise InputError("--process needs states such as H or R as its inputs, and not bases")
    pairs = {("alpha_{}", "beta_{}"): columns.kets(), ("hwp_{}", "qwp_{}"): _angles(columns)}
    headed: dict[Column, Column] = {}
    for names, found in pairs.items():
        half = _half(len(found) // 2)
        for index, column in enumerate(found):
            is_output, qubit = divmod(index // 2, half)
            text = "input_" * (not is_output) + names[index % 2].format(qubit + 1)
            unit = f" ({column.heading.unit})" * bool(column.heading.unit)
            headed[column] = replace(column, heading=Heading(text + unit))
    label_columns = columns.labels()
    kept = [headed.get(each, each) for each in table.columns if each not in label_columns]
    labels = cells.labels(table, label_columns) if label_columns else []
    table.use(label_columns, "input, then projection")
    table = replace(table, columns=kept)
    if labels:
        half = _half(len(labels[0]))
        table = table.with_column("input", (each[:half] for each in labels))
        table = table.with_column("projection", (each[half:] for each in labels))
    return table, replace(options, label_columns=None, angle_columns=None)


def _inputs_in_titles(columns: Columns) -> list[str]:
    """Each row's, if blocks, columns or files are named such as "input H". Else none."""
    table, options = columns.table, columns.options
    titles = list(dict.fromkeys(table.titles or ()))
    if not titles or not (options.process or not options.split_by):
        return []
    if not options.process and not all(Heading(each).is_input for each in titles):
        return []
    labels = next(iter(labelled_series(titles, any_digits=True).values()), {})
    seen = sum(len(in_letters(each.sample[0])) for each in columns.labels())
    seen = seen or len(columns.kets() or _angles(columns)) // 2
    if len(labels) < len(titles) or len(labels[0]) != seen or is_basis(labels[0]):
        return []
    by_title = {title: labels[index] for index, title in enumerate(titles)}
    return [by_title[each] for each in table.titles or ()]


def _angles(columns: Columns) -> list[Column]:
    """Beside labels, plates that do not pair up are only left unused."""
    try:
        return columns.angles()
    except Refusal:
        if columns.labels():
            return []
        raise


def _half(n_qubits: int) -> int:
    if n_qubits % 2:
        raise InputError(
            "--process takes the first half of each setting as the input, so that HV sends H and "
            f"projects on V. These settings have {n_qubits} part(s), which cannot be halved. "
            + PROCESS_TABLE
        )
    return n_qubits // 2


def _changing_inputs(columns: Columns) -> list[Column]:
    """An input that stays the same throughout a measurement is only a remark."""
    found = [each for each in columns.inputs() if each.varies]
    if not found or not columns.named["split_by"]:
        return found
    groups = list(zip(*(each.filled for each in columns.named["split_by"]), strict=True))
    return [x for x in found if len(set(zip(groups, x.filled, strict=True))) > len(set(groups))]


def _is_split(columns: Columns) -> bool:
    """Whether --split-by names a part of the input."""
    return any(each.heading.is_input for each in columns.named["split_by"])


def _qubits_sent(preparers: Columns) -> int:
    """0 if the columns name no states."""
    if labels := preparers.labels():
        return len(cells.labels(preparers.table, labels)[0])
    try:
        return len(preparers.kets() or preparers.angles()) // 2
    except Refusal:
        return 0
