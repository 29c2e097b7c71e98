"""`TimeResolved` and `GateScan`: a result for each of many ranges of delays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from os import PathLike
from typing import Any

import numpy as np
from scipy.special import ndtri

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.delays.background import background_warnings
from bluesky_tomo.analysis.delays.precession import Precession, fit_precession
from bluesky_tomo.analysis.delays.slicing import Slicer
from bluesky_tomo.analysis.delays.together import fit_together
from bluesky_tomo.analysis.delays.whole_gate import estimate_of
from bluesky_tomo.analysis.estimators import Estimate
from bluesky_tomo.analysis.findings import Z_95, Metric
from bluesky_tomo.analysis.histograms import duration
from bluesky_tomo.analysis.metrics import biseparable_fidelity
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.progress import Progress
from bluesky_tomo.analysis.reconstruction import reconstruct
from bluesky_tomo.analysis.reporting import summary
from bluesky_tomo.analysis.reporting.printout import aligned, wrapped
from bluesky_tomo.analysis.result import Result
from bluesky_tomo.escaping import for_terminal
from bluesky_tomo.optics.states import density_matrix

_MOST_ROWS = 45
FLATTERY = Caveat(
    "gate_scan",
    "A gate that is chosen from this scan flatters the result, since the best of many noisy values "
    "is too high. Choose it on other data, or say how you chose it. Quote its share of the pairs.",
)


@dataclass(frozen=True, eq=False)
class Bin:
    """One range of delays.

    Attributes
    ----------
    delay
        Its start and its end, in seconds.
    mean_delay
        That of its counts.
    counts, share
        Its counts in all settings, and its share of the pairs in the whole gate.
    merged
        Whether it is wider than was asked for, since it had too few counts.
    entangled
        Whether its entanglement is shown. The 95% confidence is for all the bins together.
    result
        Its state, with errors.
    """

    delay: tuple[float, float]
    mean_delay: float
    counts: float
    share: float
    merged: bool
    entangled: bool
    result: Result

    def to_dict(self) -> dict[str, Any]:
        """The JSON data of its result, with its other attributes."""
        own = {name: each for name, each in vars(self).items() if name != "result"}
        return own | {"delay": list(self.delay)} | self.result.to_dict()


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Results against delay. Print it for a table.

    Attributes
    ----------
    bins
        A `Bin` for each range.
    whole
        The result of the whole gate.
    """

    bins: tuple[Bin, ...]
    whole: Result

    @property
    def title(self) -> str:
        """What it shows."""
        raise NotImplementedError

    @property
    def warnings(self) -> tuple[Caveat, ...]:
        """One of each kind that any bin has."""
        every = [x for each in (self.whole, *(x.result for x in self.bins)) for x in each.warnings]
        return tuple({each.code: each for each in reversed(every)}.values())[::-1]

    @property
    def leading_metrics(self) -> list[str]:
        """The names of those that are printed and drawn."""
        known = self.bins[0].result.metrics
        return [name for name in ("fidelity", "concurrence") if name in known] or ["purity"]

    def to_dicts(self) -> list[dict[str, Any]]:
        """Strict JSON data for each bin: the lines that `--json` prints."""
        return [each.to_dict() for each in self.bins]

    def plot(self, path: str | PathLike[str] | None = None, metric: str | None = None) -> Any:
        """Draw it. Returns the Matplotlib figure.

        Parameters
        ----------
        path
            Also save the figure there, as PNG, SVG or PDF.
        metric
            "fidelity", "concurrence", "negativity" or "purity". By default, the first two.
        """
        return import_module("bluesky_tomo.display.delays").plot_series(self, path, metric)

    def text(self, full: bool = False) -> str:
        """The printout. A long one shows every bin only if it is `full`."""
        every = 1 if full else -(-len(self.bins) // _MOST_ROWS)
        names, facts = self.leading_metrics, summary.facts(self.whole)
        seconds = self._seconds()
        table = [["from (ns)", "to (ns)", "counts/s" if seconds else "counts", "share"]]
        for name in names:
            table[0] += [summary.metric_name(self.whole, name), "95% interval"]
        table = [[*table[0], ""], *(_row(each, names, seconds) for each in self.bins[::every])]
        lines = {
            "Marks": "E: entangled, with 95% confidence for all rows together"
            + ". m: merged, for too few counts" * any(each.merged for each in self.bins),
            "Errors": f"the intervals are {'total' if self.whole.systematics else 'statistical'}"
            * (self.whole.options.errors != "none"),
            **{name: facts.get(name) for name in ("Bench", "Corrections", "Source", "Raw run")},
            "More": f"1 in {every} bins is shown; --full or text(full=True) shows all"
            * (every > 1),
        }
        notes = [wrapped(f"{name:<13}", text) for name, text in lines.items() if text]
        notes += [wrapped("WARNING      ", f"{x.code}: {x.message}") for x in self.warnings]
        blocks = [f"{for_terminal(self.title)}\n{aligned(table, '>', 2)}", self._more()]
        return "\n\n".join(filter(None, [*blocks, "\n".join(notes)]))

    def __repr__(self) -> str:
        return self.text()

    def _more(self) -> str:
        return ""

    def _seconds(self) -> float | None:
        """The counting time, if the table is to show rates."""
        return None


@dataclass(frozen=True, eq=False, repr=False)
class GateScan(Series):
    """The state in ever wider gates, which are its `bins`. `whole` is the result of the widest."""

    @property
    def title(self) -> str:
        """What it shows."""
        return f"The state{_sample(self.whole)} as the gate widens"

    def _seconds(self) -> float | None:
        counts = self.whole.counts
        # A table of histograms has no counting times, and 1 s stands in for them.
        if counts is None or (counts.singles is None and (counts.times == 1).all()):
            return None
        return float(counts.times.sum())


@dataclass(frozen=True, eq=False, repr=False)
class TimeResolved(Series):
    """The state against delay. Print it for a table.

    Attributes
    ----------
    bins
        A `Bin` for each range of delays, in their order.
    whole
        The result of the whole gate.
    width
        That of a bin that was not merged, in seconds.
    precession
        The fit of a cascade's `Precession`; None if none shows.
    """

    width: float
    precession: Precession | None

    @property
    def title(self) -> str:
        """What it shows."""
        return f"The state{_sample(self.whole)} against delay, in bins of {duration(self.width)}"

    @property
    def warnings(self) -> tuple[Caveat, ...]:
        """One of each kind that any bin has, and those of the precession."""
        return super().warnings + (self.precession.warnings if self.precession else ())

    def to_dicts(self) -> list[dict[str, Any]]:
        """Strict JSON data for each bin. All have the same `precession`."""
        shared = {"precession": self.precession and self.precession.to_dict()}
        return [each | shared for each in super().to_dicts()]

    def _more(self) -> str:
        if (found := self.precession) is None:
            return "No precession shows in these histograms."
        rows = {
            "splitting (µeV)": (found.splitting, 1),
            "phase at zero delay (rad)": (found.phase, 1),
            f"fidelity to {found.target}, undone": (found.fidelity, 1),
            "  with the jitter left in": (found.fidelity_with_jitter, 1),
            "lifetime (ns)": (found.lifetime, 1e9),
            "jitter (ps RMS)": (found.jitter, 1e12),
            "onset of the decay (ns)": (found.onset, 1e9),
            "phase at the onset (rad)": (found.phase_at_onset, 1),
        }
        plain = {
            "splitting (µeV)": (found.plain_splitting, 1),
            "phase at zero delay (rad)": (found.plain_phase, 1),
        }
        sense = {1: "rises with delay", -1: "falls with delay", None: "is taken to rise with delay"}
        return (
            f"Precession over the whole peak; the phase {sense[found.sense]}\n{_figures(rows)}\n\n"
            "The customary fit: a plain cosine, with no jitter. Its syst includes its\n"
            f"difference from the fit above\n{_figures(plain)}"
        )


def resolve(slicer: Slicer, width: float, options: Options, progress: Progress) -> TimeResolved:
    """What `bluesky_tomo.time_resolved` does, once the options are settled."""
    size = slicer.bins_in(width)
    used = size * slicer.histograms.bin_width
    ranges = slicer.side_by_side(size)
    whole = _whole(slicer, ranges, options, progress)
    if abs(used / width - 1) > 0.01:
        message = (
            f"The bins are {duration(used)} wide, and not {duration(width)}, since the histograms' "
            f"own are {duration(slicer.histograms.bin_width)}."
        )
        whole = replace(whole, warnings=(*whole.warnings, Caveat("rounded_width", message)))
    slicer, estimate = _fitted_bench(slicer, whole)
    bins = _bins(slicer, ranges, size, whole, estimate, options, progress)
    return TimeResolved(bins, whole, used, fit_precession(slicer, whole, estimate, used))


def scan_gates(slicer: Slicer, options: Options, progress: Progress) -> GateScan:
    """What `bluesky_tomo.gate_scan` does, once the options are settled."""
    ranges = slicer.widening()
    whole = _whole(slicer, ranges, options, progress)
    whole = replace(whole, warnings=(*whole.warnings, FLATTERY))
    slicer, estimate = _fitted_bench(slicer, whole)
    return GateScan(_bins(slicer, ranges, np.inf, whole, estimate, options, progress), whole)


def _whole(slicer: Slicer, ranges: Sequence[slice], options: Options, progress: Progress) -> Result:
    whole = reconstruct(slicer.counts, options, progress)
    left_in = background_warnings(slicer.counts, options.accidentals, ranges)
    return replace(whole, warnings=(*whole.warnings, *left_in))


def _fitted_bench(slicer: Slicer, whole: Result) -> tuple[Slicer, Estimate | None]:
    """The histograms behind any fitted plates, and the fit of the whole gate if there is one."""
    if whole.options.fit_plates:
        assert whole.counts is not None
        slicer = Slicer(whole.counts, whole.options.accidentals)
    return slicer, None if whole.rho is None else estimate_of(whole)


def _bins(
    slicer: Slicer,
    ranges: Sequence[slice],
    size: float,
    whole: Result,
    estimate: Estimate | None,
    options: Options,
    progress: Progress,
) -> tuple[Bin, ...]:
    parts, found = [slicer.part(each) for each in ranges], []
    with progress("Fitting the bins", len(parts)) as advance:
        results = fit_together(parts, whole, estimate, options)
        for bins, part, result in zip(ranges, parts, results, strict=True):
            warnings = {each.code: each for each in (*whole.warnings, *result.warnings)}
            if not (enough := slicer.suffices(bins)):
                message = "There are too few counts, even in the whole gate, to show entanglement."
                warnings.setdefault("few_counts", Caveat("few_counts", message))
            found.append(
                Bin(
                    delay=slicer.edges(bins),
                    mean_delay=slicer.middle(bins),
                    counts=float(part.counts.sum()),
                    share=slicer.share(bins),
                    merged=bool(bins.stop - bins.start > size),
                    entangled=enough and _is_entangled(result, len(ranges)),
                    result=replace(result, warnings=tuple(warnings.values())),
                )
            )
            advance(1)
    return tuple(found)


def _is_entangled(result: Result, among: int) -> bool:
    """Among many bins one passes a 95% test by chance, so each must pass a harder one."""
    if "concurrence" in result.metrics:
        metric, limit = result.metrics["concurrence"], 0.0
    elif result.rho is None and result.n_qubits == 2 and result.options.target is not None:
        target = density_matrix(result.options.target, 2, result.handedness)
        metric = result.metrics["fidelity"]
        limit = biseparable_fidelity(np.linalg.eigh(target)[1][:, -1])
    else:
        return False
    if (low := metric.interval[0]) is None or metric.value is None:
        return False
    # Noise of any phase looks like entanglement, so its tail is longer than a Gaussian's.
    harder = max(-ndtri(0.01 / among) / Z_95, 1)
    return bool(metric.value - harder * (metric.value - low) > limit)


def _row(each: Bin, names: list[str], seconds: float | None) -> list[str]:
    cells = [f"{1e9 * edge:z.3f}" for edge in each.delay]
    cells += [f"{each.counts / seconds:,.1f}" if seconds else f"{each.counts:,.0f}"]
    cells += [f"{each.share:.1%}"]
    for metric in (each.result.metrics[name] for name in names):
        low, high = metric.interval
        cells.append("" if metric.value is None else f"{metric.value:z.3f}")
        cells.append("" if low is None else f"[{low:z.3f}, {high:z.3f}]")
    return [*cells, "E" * each.entangled + "m" * each.merged]


def _figures(rows: Mapping[str, tuple[Metric, float]]) -> str:
    """A table of metrics, each with the factor that gives its unit."""
    scaled = {name: _times(*each) for name, each in rows.items()}
    has_syst = any(each.syst is not None for each in scaled.values())
    table = [["", "value ± stat" + " ± syst" * has_syst, "95% interval"]]
    table += [[name, str(each), summary.interval_text(each)] for name, each in scaled.items()]
    return aligned(table, "<")


def _times(metric: Metric, factor: float) -> Metric:
    numbers: dict[str, Any] = {
        name: each * factor for name, each in vars(metric).items() if isinstance(each, float)
    }
    return replace(metric, **numbers)


def _sample(result: Result) -> str:
    return f" of {result.metadata['sample']}" if "sample" in result.metadata else ""
