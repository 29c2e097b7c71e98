"""Which rows belong together: one measurement, repeats of it, or several states."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from bluesky_tomo.analysis import Counts
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import SPLITS, ReadOptions, Refusal, option_text
from bluesky_tomo.formats.parsing import shown
from bluesky_tomo.formats.tables.columns.roles import Columns
from bluesky_tomo.formats.tables.repeats import BY_CHANCE, Indices, compare, exposures, numbered
from bluesky_tomo.formats.tables.table import Column, Table, line_name
from bluesky_tomo.optics.stokes import stokes_vectors

# Blocks whose counts differ by this share are of different states, as are two of fidelity 0.95.
_ANOTHER_STATE = 0.15


def refuse_short_histograms(table: Table, options: ReadOptions) -> None:
    """Refuse a table whose rows differ in their delay, and so would make no sense as one state."""
    if options.split_by is not None:
        return
    for column in Columns(table, options).with_role("delay"):
        repeated = len(set(column.cells)) <= len(table) / 2
        if column.varies and column.numeric and repeated:
            raise Refusal(
                f"by column {column}, these seem to be histograms, of too few bins. "
                "If each delay is a "
                f"measurement of its own, give {option_text('split_by', column.heading.text)}"
            )


def separated(table: Table, counts: Counts, options: ReadOptions) -> list[Counts]:
    """The table's counts, row for row, as one measurement or as several with their names."""
    if table.is_log:
        table, counts = _added_up(table, counts)
    if table.title_line:
        _check_titles(table, counts)
    names = None if options.split_by == "none" else _names(table, counts, options)
    if names is None or len(set(names)) == 1:
        return [counts]
    groups = numbered(names)
    parts = []
    for rows in np.split(groups.argsort(kind="stable"), np.bincount(groups).cumsum()[:-1]):
        name = names[rows[0]]
        try:
            part = counts.select(rows)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        parts.append(replace(part, metadata={**counts.metadata, "measurement": name}))
    return parts


def _names(table: Table, counts: Counts, options: ReadOptions) -> Sequence[str] | None:
    """For each row the name of its measurement; None if all belong together."""
    columns = Columns(table, options)
    if options.split_by is not None and options.split_by not in SPLITS:
        return _joined(table, columns.named["split_by"])
    unused = [each for each in columns.free if each.place not in table.roles]
    if options.split_by is not None and table.titles is not None:
        return table.titles
    settings = _settings(counts)
    if counts.angles is not None and "projection" not in table.roles.values():
        # Under a wrong geometry, different angles can seem to repeat one projection.
        steps = np.floor(counts.angles / 5 + 0.25)
        settings = numbered([(x, row.tobytes()) for x, row in zip(settings, steps, strict=True)])
    repeats = _repeat_numbers(settings)
    if options.split_by is not None:
        return [f"block {each + 1}" for each in repeats]
    samples = [each for each in unused if _names_samples(each, settings)]
    if samples or (table.titles and _overlap(numbered(table.titles), settings)):
        return _joined(table, samples)
    if not repeats.any():
        return None
    marker = next((each for each in unused if _marks_blocks(each, settings)), None)
    sizes = np.bincount(repeats)
    # A few settings that were measured again are no measurement of their own.
    if marker is None and sizes.min() < min(sizes.max() / 2, 4**counts.n_qubits):
        return None
    groups = repeats if marker is None else numbered(marker.filled)
    differences = compare(counts, groups, settings)
    difference = differences.beyond_shot_noise
    telling = marker is not None and not _numbers_repeats(marker)
    option = option_text(
        "split_by", f"{marker.heading.text or marker.place}" if marker else "blocks"
    )
    is_large = differences.of_state > _ANOTHER_STATE and not differences.like_flicker
    if is_large or (telling and differences.of_state):
        message = (
            f"The settings were measured {groups.max() + 1} times, with counts that differ by "
            f"{difference:.0%} beyond shot noise, so each time was taken as a measurement of its "
            f"own. {option} confirms that, and --split-by none takes them as repeats of one."
        )
        table.warn("assumed_split", message)
        return _joined(table, [marker]) if marker else [f"block {each + 1}" for each in repeats]
    if difference or telling:
        doubt = (
            f"column {marker} tells them apart"
            if telling
            else f"their counts differ by {difference:.1%} beyond shot noise"
        )
        message = (
            f"The settings were measured {groups.max() + 1} times, and taken as repeats of one "
            f"measurement, although {doubt}. --split-by none confirms that, and {option} gives a "
            "result for each."
        )
        table.warn("assumed_repeats", message)
    return None


def _numbers_repeats(column: Column) -> bool:
    """Whether it only counts the blocks, or says when they were measured."""
    names = list(dict.fromkeys(column.filled))
    counting = ([str(first + each) for each in range(len(names))] for first in (0, 1))
    dated = not column.numeric and re.search(r"\d[:/-]\d", names[0])
    return column.role == "repeat" or names in counting or bool(dated)


def _names_samples(column: Column, settings: Indices) -> bool:
    """Whether its heading and its cells both say that it names what was measured."""
    if not column.varies or not (column.role == "sample" or column.heading.words == "state"):
        return False
    groups = numbered(column.filled)
    if len(groups) < 3 * (groups.max() + 1):
        return False
    if column.numeric:
        # Samples 1, 2, 3 of one setting after the other are a counter's readings.
        return _overlap(groups, settings) and bool((np.diff(groups) >= 0).all())
    return column.heading.words == "sample" or _overlap(groups, settings)


def _marks_blocks(column: Column, settings: Indices) -> bool:
    """Whether it parts the rows into equal groups that repeat the same settings."""
    if not column.varies:
        return False
    sizes = np.bincount(groups := numbered(column.filled))
    whole = sizes.min() >= max(0.9 * (settings.max() + 1), 3)
    return bool(len(sizes) > 1 and whole and _overlap(groups, settings))


def _check_titles(table: Table, counts: Counts) -> None:
    """Text between rows is a title if the blocks are alike, or each is enough for a state."""
    titles = table.titles or [""]
    sizes = np.bincount(groups := numbered(titles))
    enough = sizes.min() * counts.counts.shape[1] >= 4**counts.n_qubits
    if not (sizes.min() == sizes.max() > 1 or (enough and _overlap(groups, _settings(counts)))):
        title = shown(titles[int((groups > 0).argmax())])
        raise InputError(
            f"{line_name(table.title_line, table.separator)}: {title} is no measurement, yet more "
            "follow. If it is a remark, put # before it"
        )


def _added_up(table: Table, counts: Counts) -> tuple[Table, Counts]:
    """One row for each file, in place of the readings in its log."""
    groups = numbered(list(zip(table.files or (), table.titles or table.files or (), strict=True)))
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    if len(starts) == len(table):
        return table, counts
    _check_steady(table, counts, starts)
    sums: dict[str, Any] = {
        name: np.add.reduceat(values, starts)
        for name in ("counts", "times", "singles")
        if (values := getattr(counts, name)) is not None
    }
    if counts.intensity is not None:
        sums["intensity"] = np.add.reduceat(counts.intensity * counts.times, starts) / sums["times"]
    if counts.intensity_std is not None:
        variance = np.add.reduceat((counts.intensity_std * counts.times) ** 2, starts)
        sums["intensity_std"] = np.sqrt(variance) / sums["times"]
    # The first readings alone might all be zero, which no counts may be.
    firsts = replace(counts, counts=counts.counts + 1).select(starts)
    return table.take(starts.tolist()), replace(firsts, **sums)


def _check_steady(table: Table, counts: Counts, starts: Indices) -> None:
    """Adding up would hide what shows that the rows are no readings of a steady rate."""
    scatter = 0.0
    totals, lengths = counts.counts.sum(axis=1), exposures(counts)
    for rows in np.split(np.arange(len(table)), starts[1:]):
        seen, shares = totals[rows], lengths[rows] / lengths[rows].mean()
        rates, typical = seen / shares, np.median(seen / shares)
        name = (table.files or ())[rows[0]]
        if len(rows) > 3 and (np.diff(rates) > 0).all() and rates[-1] > 2 * rates[0] + 50:
            raise Refusal(f"the counts in {name} rise like a running total. Take each file's last")
        if rates.max() > 3 * typical + 10 * np.sqrt(typical + 1):
            raise Refusal(
                f"the count of {table.where(rows[rates.argmax()])} is far above the others in its "
                "file. Unless it is a glitch to remove, these seem to be histograms. Those need a "
                "first column of delays, and its unit in the heading or as --delay-unit"
            )
        expected = seen.mean() * shares
        scatter += ((seen - expected) ** 2 / expected.clip(1e-9)).sum()
    freedom = len(table) - len(starts)
    if scatter > 2 * freedom and chdtrc(freedom, scatter) < BY_CHANCE:
        message = (
            "The readings in each file were added up, but they scatter "
            f"{np.sqrt(scatter / freedom):.1f} times as much as shot noise. The error bars do not "
            "include that."
        )
        table.warn("unsteady_log", message)


def _settings(counts: Counts) -> Indices:
    """For each row, a number that rows of the same projection share."""
    if counts.labels is not None and not any("?" in each for each in counts.labels):
        return numbered(counts.labels)
    # In steps that are coarser than readbacks, and whose edges avoid the usual states.
    steps = np.floor(50 * stokes_vectors(counts.projectors)[..., 1:] + 0.4).astype(np.int8)
    return numbered([row.tobytes() for row in steps])


def _repeat_numbers(settings: Indices) -> Indices:
    """For each row, how many earlier ones have its setting."""
    order, sizes = settings.argsort(kind="stable"), np.bincount(settings)
    repeats = np.empty_like(settings)
    repeats[order] = np.arange(len(order)) - np.repeat(sizes.cumsum() - sizes, sizes)
    return repeats


def _overlap(groups: Indices, settings: Indices) -> bool:
    """Whether the groups repeat each other's settings, and so are no parts of one measurement."""
    pairs = np.unique(settings * (groups.max() + 1) + groups)
    shared = np.bincount(pairs // (groups.max() + 1)) > 1
    return bool(shared.sum() >= np.bincount(pairs % (groups.max() + 1)).min() / 2)


def _joined(table: Table, columns: Sequence[Column]) -> list[str]:
    table.use(columns, "measurement")
    parts = [list(table.titles)] if table.titles else []
    for each in columns:
        is_value = each.numeric or (each.labelled and each.role != "sample")
        prefix = f"{each.heading.text or 'measurement'} " * is_value
        parts.append([f"{prefix}{cell}" for cell in each.filled])
    return list(map(", ".join, zip(*parts, strict=True)))
