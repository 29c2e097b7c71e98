"""The precession of a cascade: its splitting, its phase, and the fidelity once it is undone."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import chdtrc

from bluesky_tomo.analysis.bounding import UNPOLARIZED, bench_means, unpolarized_basis
from bluesky_tomo.analysis.counts import GATE
from bluesky_tomo.analysis.delays.peaks import NoPeakError, find_peak
from bluesky_tomo.analysis.delays.precession.axis import (
    LEAST_TILT,
    axis_warnings,
    fit_axis,
    tilt_of,
    tilt_slopes,
    tilted,
)
from bluesky_tomo.analysis.delays.precession.cascade import (
    Cascade,
    Solution,
    Timing,
    scaled_inverse,
    turning_parts,
    variances_of,
)
from bluesky_tomo.analysis.delays.precession.cosine import fit_cosine
from bluesky_tomo.analysis.delays.precession.errors import (
    MICRO_EV_SECONDS,
    compared,
    figure_warnings,
    fit_warnings,
    negated,
    normal_metric,
    within,
    wrapped_phase,
)
from bluesky_tomo.analysis.delays.precession.figures import Precession
from bluesky_tomo.analysis.delays.slicing import Slicer
from bluesky_tomo.analysis.delays.whole_gate import part_errors
from bluesky_tomo.analysis.estimators import Estimate
from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.analysis.hermitian import from_coordinates, to_coordinates
from bluesky_tomo.analysis.metrics import View, is_pure
from bluesky_tomo.analysis.model import StatedErrors
from bluesky_tomo.analysis.result import Result
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.states import density_matrix

_FEWEST_BINS, _MOST_BINS = 8, 1500
# The gain in chi-squared that noise does not reach, at whichever frequency it is tried.
_SIGNIFICANT = 30.0
# The same for the two angles of an axis, which noise reaches once in 400 times.
_SIGNIFICANT_AXIS = 12.0
_BENCHES = 200
_AXIS_ROUNDS = 3
_FIDELITIES = ("fidelity", "fidelity_with_jitter")
_PHASES = ("phase", "phase_at_onset", "plain_phase")
_SPLITTINGS = ("splitting", "plain_splitting")


def fit_precession(
    slicer: Slicer, whole: Result, estimate: Estimate | None, width: float
) -> Precession | None:
    """None if the histograms show none. `width` is that of the bins of the `curve`."""
    near = float(np.mean(slicer.counts.metadata[GATE]))
    try:
        peak = find_peak(slicer.histograms, slicer.counts.pulse_rate, near)
    except NoPeakError:
        return None
    inside = np.flatnonzero(slicer.histograms.within(*peak.gate))
    bins = slice(inside[0], inside[-1] + 1)
    if len(inside) < _FEWEST_BINS or not slicer.suffices(bins):
        return None
    joined = -((bins.start - bins.stop) // _MOST_BINS)
    bins = slice(bins.start, bins.stop - (bins.stop - bins.start) % joined)
    stated = part_errors(slicer.part(bins), estimate, whole.options)
    about = partial(_Fit, slicer, bins, joined, stated, whole)
    fit = about(None)
    # Only projections that fix the state can show the axis. It is fitted in turn with the timing.
    for _ in range(0 if estimate is None else _AXIS_ROUNDS):
        if (turn := fit.better_turn()) is None:
            break
        fit = about(turn)
    return fit.outcome(width)


class _Fit:
    """The peak's histograms in the units of a `Cascade`, and the way back to a physicist's.

    Every `joined` bins are added up. The state turns about H and V of the second photon, once that
    has been rotated by any `turn`. The two angles of its axis then follow the other parameters.
    """

    def __init__(
        self,
        slicer: Slicer,
        bins: slice,
        joined: int,
        stated: StatedErrors,
        whole: Result,
        turn: Complex | None,
    ) -> None:
        self._whole, self._stated, self._turn = whole, stated, turn
        counts, model, options = stated.counts, stated.model, whole.options
        observed = slicer.histograms.counts[..., bins].reshape(len(model.weights), -1, joined)
        observed = observed.sum(axis=2)[model.kept]
        # If the first analyzer has the second photon, the decay runs toward negative delays.
        total, places = observed.sum(axis=0), np.arange(observed.shape[1])
        mirrored = total @ (places - np.average(places, weights=total)) ** 3 < 0
        self._origin = slicer.edges(bins)[int(mirrored)]
        self._step = joined * slicer.histograms.bin_width * (-1 if mirrored else 1)
        shown = View.of(options, 2, counts.handedness)
        onto_axis = np.array([np.eye(2), np.eye(2) if turn is None else turn], complex)
        self._view = View(2, (0, 1), onto_axis if shown.frame is None else onto_axis @ shown.frame)
        operators = to_coordinates(self._view.shown(from_coordinates(model.measurement.matrix)))
        self._cascade = Cascade(
            observed[:, :: -1 if mirrored else 1],
            (operators * model.weights[:, None])[model.kept],
            unpolarized_basis() if UNPOLARIZED in counts.corrections else np.eye(16),
            model.background[model.kept] / len(places) if options.accidentals else None,
        )
        given = options.target if len(shown.qubits) == 2 else None
        target = density_matrix("phi+" if given is None else given, 2, counts.handedness)
        if given is not None:
            target = View(2, shown.qubits).measured_as(target)
        turned = View(2, (0, 1), onto_axis).shown
        target, self._is_own_target = turned(target), given is not None
        if not is_pure(target) or np.linalg.norm(turning_parts(target)[1]) < 0.1:
            target, self._is_own_target = turned(density_matrix("phi+", 2)), False
        self._target, self._observables = target, _observables_of(target)

    def better_turn(self) -> Complex | None:
        """That of the axis which the counts show, if it is clearly better than this one."""
        assert self._best is not None
        cascade, found, first = self._cascade, self._best[0], self._turn is None
        variances = variances_of(self._steady if first else found).clip(0.5)
        before = cascade.misfit(cascade.solve(found.timing, variances), variances)
        # About the wrong axis, the fit may have found the wrong frequency too.
        others = cascade.frequencies(self._steady) if first else np.zeros(0)
        turn, after = fit_axis(cascade, found.timing, variances, others)
        if self._turn is not None:
            return turn @ self._turn if after < before - 0.1 else None
        gain = (before - after) / max(after / cascade.counts.size, 1)
        return turn if gain > _SIGNIFICANT_AXIS and tilt_of(turn) >= LEAST_TILT else None

    @cached_property
    def _steady(self) -> Solution:
        return self._cascade.steady()

    def outcome(self, width: float) -> Precession | None:
        if (found := self._best) is None:
            return None
        cascade, (solution, sense_shows, turns) = self._cascade, found
        scatter, p_value = _scatter(cascade, solution)
        metrics = self._metrics(solution, max(scatter, 1))
        metrics |= self._plain_metrics(solution, max(scatter, 1))
        splitting, lifetime = metrics["splitting"], metrics["lifetime"]
        # With no turning in sight, a splitting near zero still follows from a steady phase.
        reach = (splitting.std or 0) * float(lifetime) / MICRO_EV_SECONDS
        if not turns and (reach > 0.1 or solution.timing.lifetime < solution.timing.jitter):
            return None
        seen = self._observables @ cascade.states.T @ cascade.states
        known = bool(np.linalg.norm(seen - self._observables) < 0.1)
        metrics, disagree = compared(metrics, known)
        metrics.pop("plain_phase_at_onset", None)
        sense = 1 if float(splitting) >= 0 else -1
        # Where the sense does not show, a state's complex conjugate fits as well.
        for name in (*_SPLITTINGS, *(() if sense_shows else _PHASES)) if sense < 0 else ():
            metrics[name] = negated(metrics[name])
        if known:
            metrics |= {name: within(metrics[name], 0, 1) for name in _FIDELITIES}
        else:
            unknown = Metric(None, note="these projections do not determine it")
            metrics |= dict.fromkeys((*_FIDELITIES, *_PHASES), unknown)
        metrics |= {name: within(metrics[name], 0, np.inf) for name in (*_SPLITTINGS, "jitter")}
        target = self._whole.options.target if self._is_own_target else "phi+"
        return Precession(
            **metrics,
            sense=sense if sense_shows else None,
            target=target if isinstance(target, str) else "the target",
            scatter=scatter,
            warnings=(
                *axis_warnings(self._turn),
                *fit_warnings(scatter, p_value),
                *figure_warnings(metrics, disagree, turns, abs(self._step)),
            ),
            curve=self._curve(solution, width) if known and self._is_own_target else None,
        )

    @cached_property
    def _best(self) -> tuple[Solution, bool, bool] | None:
        """The fit, whether the sense of its turning shows, and whether it clearly turns."""
        cascade = self._cascade
        steady = self._steady
        variances = variances_of(steady).clip(0.5)

        def misfit(frequency: float) -> float:
            timing = steady.timing._replace(frequency=frequency)
            return cascade.misfit(cascade.solve(timing, variances), variances)

        tried = cascade.frequencies(steady)
        best = min([*tried, *-tried], key=misfit)
        found = cascade.fit(steady.timing._replace(frequency=best), variances, 2)
        gain = misfit(0) - cascade.misfit(cascade.solve(found.timing, variances), variances)
        turns = gain > _SIGNIFICANT * max(_scatter(cascade, found)[0], 1)
        sense_shows = self._whole.rho is not None
        if not turns and not sense_shows:
            return None
        return found if turns else cascade.fit(steady.timing, variances, 2), sense_shows, turns

    def _figures(self, parameters: Real) -> dict[str, float]:
        cascade, timing, values = self._cascade, Timing(*parameters[:4]), parameters[4:]
        observables = self._observables
        if self._turn is not None:
            values, observables = values[:-2], _observables_of(tilted(self._target, values[-2:]))
        pairs, steady, cosine, sine = self._overlaps(values, observables)
        share, *phases, flat = cascade.curves(timing)
        noise = max(values[-1], 0) * flat.sum() / share.sum() if cascade.fits_background else 0.0
        coherence, phase = np.hypot(cosine, sine), np.arctan2(-sine, cosine)
        blurred = coherence * np.hypot(*phases).sum() / share.sum()
        onset, frequency = self._origin + self._step * timing.onset, timing.frequency / self._step
        return {
            "splitting": frequency * MICRO_EV_SECONDS,
            "phase": phase - frequency * onset,
            "phase_at_onset": phase,
            "fidelity": (steady + coherence + noise / 4) / (pairs + noise),
            "fidelity_with_jitter": (steady + blurred + noise / 4) / (pairs + noise),
            "lifetime": timing.lifetime * abs(self._step),
            "jitter": timing.jitter * abs(self._step),
            "onset": onset,
        }

    def _overlaps(self, values: Real, observables: Real) -> Real:
        states = self._cascade.states
        return observables @ (values[: len(states)] @ states)

    def _metrics(self, solution: Solution, scatter: float) -> dict[str, Metric]:
        """To first order in the changes of the counts."""
        parameters = np.append(solution.timing, solution.values)
        slopes = self._cascade.slopes(solution)
        if self._turn is not None:
            parameters = np.append(parameters, [0, 0])
            slopes = np.concatenate([slopes, tilt_slopes(self._cascade, solution)])
        slopes = slopes.reshape(len(parameters), -1)
        weighted = slopes / variances_of(solution).ravel()
        covariance = scaled_inverse(weighted @ slopes.T + _sharp_edge(solution, len(parameters)))
        figures = self._figures(parameters)
        steps = 1e-3 * np.sqrt(covariance.diagonal()).clip(1e-9, np.abs(parameters) + 1e-3)
        changes = [
            [*self._figures(parameters + each).values()] for each in np.diag(steps)
        ] - np.array([*figures.values()])
        is_phase = np.isin([*figures], _PHASES)
        changes[:, is_phase] = wrapped_phase(changes[:, is_phase])
        gradients = changes.T / steps
        variance = scatter * np.einsum("fp,pq,fq->f", gradients, covariance, gradients)
        # (figures, rows, bins): how each count moves each figure.
        pulls = (gradients @ covariance @ weighted).reshape(len(figures), *solution.means.shape)
        stated, sizes = self._stated, self._whole.systematics
        if stated.background is not None:
            flat = stated.background[stated.model.kept] / solution.means.shape[1]
            variance += pulls.sum(axis=2) ** 2 @ flat**2
        if stated := replace(stated, background=None):
            draw = partial(stated.draw_means, batch=_BENCHES, scale=1)
            variance += self._moves(solution, pulls, draw)
        systs: Any = [None] * len(figures)
        if sizes:
            draw = partial(bench_means, stated, sizes, benches=_BENCHES)
            systs = np.sqrt(self._moves(solution, pulls, draw)).tolist()
        return {
            name: normal_metric(
                float(wrapped_phase(value) if name in _PHASES else value), std, syst
            )
            for (name, value), std, syst in zip(
                figures.items(), np.sqrt(variance.clip(0)).tolist(), systs, strict=True
            )
        }

    def _plain_metrics(self, solution: Solution, scatter: float) -> dict[str, Metric]:
        if (found := fit_cosine(self._cascade, solution)) is None:
            return dict.fromkeys(("plain_splitting", "plain_phase"), Metric(None, note="no fit"))
        parameters, covariance = found
        onset = self._origin / self._step + solution.timing.onset
        by_value = self._observables[2:] @ self._cascade.states.T
        overlap = by_value[0] - 1j * by_value[1]
        turn = overlap @ parameters[1:]
        unit, by_state = MICRO_EV_SECONDS / self._step, (overlap / turn).imag
        figures = {
            "plain_splitting": (parameters[0] * unit, np.append(unit, 0 * by_state)),
            "plain_phase": (
                wrapped_phase(np.angle(turn) - parameters[0] * onset),
                np.append(-onset, by_state),
            ),
            "plain_phase_at_onset": (np.angle(turn), np.append(0, by_state)),
        }
        return {
            name: normal_metric(
                float(x), float(scatter * slopes @ covariance @ slopes) ** 0.5, None
            )
            for name, (x, slopes) in figures.items()
        }

    def _moves(self, solution: Solution, pulls: Real, draw: Callable[..., Real]) -> Real:
        """(figures,): the mean squared move, over the benches whose means `draw` gives."""
        states, model = self._cascade.states, self._stated.model
        parts = turning_parts(from_coordinates(solution.values[: len(states)] @ states))

        def change(shown: Complex) -> Real:
            state = self._view.measured_as(shown)
            # The same seed gives every state the same benches.
            return (draw(state, np.random.default_rng(0)) - model.means(state))[:, model.kept]

        steady = change(parts[0])
        changes = [steady, *(change(parts[0] + each / 2) * 2 - 2 * steady for each in parts[1:])]
        by_curve = pulls @ self._cascade.curves(solution.timing)[:3].T
        return (np.einsum("frc,cnr->nf", by_curve, changes) ** 2).mean(axis=0)

    def _curve(self, solution: Solution, width: float) -> Real:
        cascade, (pairs, *parts) = self._cascade, self._overlaps(solution.values, self._observables)
        curves = cascade.curves(solution.timing)
        level = max(solution.values[-1], 0) if cascade.fits_background else 0.0
        totals, places = pairs * curves[0] + level, np.arange(curves.shape[1]) + 0.5
        window = np.ones(min(max(round(width / abs(self._step)), 1), len(places)))
        overlap, place, total = (
            np.convolve(each, window, "valid")
            for each in (parts @ curves[:3] + level / 4, places * totals, totals)
        )
        seen = total > 1e-4 * total.max()
        delays = self._origin + self._step * place[seen] / total[seen]
        return np.array([delays, overlap[seen] / total[seen]])


def _observables_of(target: Complex) -> Real:
    """Those whose means are the pairs, and the three parts of the overlap with the target."""
    steady, cosine, sine = turning_parts(target)
    return to_coordinates(np.array([np.eye(4), steady, cosine, -sine]))


def _sharp_edge(solution: Solution, size: int) -> Real:
    """What the slopes miss if the decay begins within one bin: how far jitter and onset can go.

    That is a bin, or the time in which the first few pairs come if that is longer.
    """
    precision = np.zeros(size)
    if solution.timing.jitter < 0.5:
        precision[2:4] = max(1, 10 * solution.timing.lifetime / solution.means.sum()) ** -2
    return np.diag(precision)


def _scatter(cascade: Cascade, solution: Solution) -> tuple[float, float]:
    """Chi-squared per degree of freedom, and its p-value, where a count or more is expected."""
    full = solution.means >= 1
    squares = ((cascade.counts - solution.means)[full] ** 2 / solution.means[full]).sum()
    if (freedom := full.sum() - len(solution.values) - 4) < 5:
        return 1.0, 1.0
    return float(squares / freedom), float(chdtrc(freedom, squares))
