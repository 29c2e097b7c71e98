"""A Bell test's run: its counts in the primary stream, and S in a stream of its own."""

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.experiments.chsh import PAIRS, chsh_warnings
from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.documents.layout import SETTING_FIELD, Layout
from bluesky_tomo.documents.runs import Document, Run, short_uid, tomo_header
from bluesky_tomo.documents.scans import counts_from_rows
from bluesky_tomo.optics.arrays import Complex, to_parts

CHSH = "chsh"
_PARTS = ("value", "std", "low", "high")


def bell_test_header(layout: Layout, settings: Complex, origin: str, points: int) -> Document:
    """`origin` is the Bell state or the result that the kets (analyzer, setting, 2) are for."""
    kets = to_parts(settings)
    return tomo_header(CHSH, kets=kets, origin=origin, points=points, **layout.to_dict())


def chsh_rows(total: Metric, correlations: list[Metric]) -> list[Document]:
    """The events of the stream "chsh": E00, E01, E10, E11, then S."""
    names = [*(f"E{a}{b}" for a, b in PAIRS), "S"]
    return [
        {"quantity": name} | {part: getattr(metric, part) for part in _PARTS}
        for name, metric in zip(names, [*correlations, total], strict=True)
    ]


def chsh_of(run: Run) -> dict[str, Metric]:
    """The stored correlations and S, by name; none if the test did not finish."""
    return {row["quantity"]: Metric(*(row[part] for part in _PARTS)) for row in run.rows(CHSH)}


def chsh_warnings_of(run: Run) -> list[Caveat]:
    """What casts doubt on the stored S."""
    if not (found := chsh_of(run)):
        return []
    rows = sorted(run.rows(), key=lambda row: row[SETTING_FIELD])
    return chsh_warnings(counts_from_rows(Layout.from_dict(run.tomo(CHSH)), rows), found["S"])


def chsh_report(run: Run) -> str:
    """The findings as text; empty if there are none."""
    if not (found := chsh_of(run)):
        return ""
    lines = [f"  {name:<3} = {metric}" for name, metric in found.items()]
    sigmas = (abs(found["S"].value or 0) - 2) / (found["S"].std or 1)
    lines[-1] += (
        f"; |S| is {abs(sigmas):.1f} standard errors {'above' if sigmas > 0 else 'below'} 2"
    )
    if (found["S"].value or 0) < 0:
        lines.append("  S is negative: the source is not in the state that the settings are for.")
    lines += [f"WARNING: {each.message}" for each in chsh_warnings_of(run)]
    source = run.tomo(CHSH)["counter"]["description"]
    return "\n".join([f"Bell test {short_uid(run.start)}, {source}", *lines])
