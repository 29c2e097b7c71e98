"""Explanations that touch every count: plates, ports, drift and accidentals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bluesky_tomo.analysis.counts import device_name
from bluesky_tomo.analysis.diagnosis.explanation import Explanation
from bluesky_tomo.analysis.diagnosis.goodness import Goodness
from bluesky_tomo.analysis.estimators import Estimate, Leftovers, drift_patterns, fit_many
from bluesky_tomo.analysis.model import (
    Analyzers,
    CountModel,
    Imperfections,
    expected_accidentals,
    half_deviance,
    plate_values,
    reflected_ports,
)
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.optics.arrays import Real
from bluesky_tomo.optics.channels import transmission

# How large each fault may well be, once it is suspected: degrees for the plates, else fractions.
_ONE_PLATE = np.array([2.0, 2.0, 6.0, 6.0])
_ALL_PLATES = _ONE_PLATE * [0.25, 0.25, 0.5, 0.5]
_EFFICIENCY, _DRIFT, _LEVEL = 0.15, 0.1, 0.05
_TO_BASIS = str.maketrans("VAL", "HDR")
_STEPS, _MOST_PLATES_NAMED = 3, 2
_LOSS = 0.2


@dataclass(frozen=True, eq=False)
class _Found:
    """A fault's fitted values (k,), how many standard errors each is from zero, and the outcome."""

    values: Real
    sigmas: Real
    deviance: float
    price: float


class BenchFaults:
    """Fits each kind of fault to the residuals of an estimate."""

    def __init__(
        self, estimate: Estimate, goodness: Goodness, leftovers: Leftovers, options: Options
    ) -> None:
        self._estimate, self._goodness, self._leftovers = estimate, goodness, leftovers
        self._counts, self._model, self._options = estimate.counts, estimate.model, options

    def __iter__(self) -> Iterator[Explanation]:
        """Those that the options do not allow for already."""
        options, counts = self._options, self._counts
        if self._model.preserving:
            yield self._loss()
        if not options.fit_plates:
            yield from self._plates()
        if not options.fit_efficiency:
            yield from self._ports()
        if not options.drift:
            yield from self._drift()
        has_singles = counts.singles is not None and counts.singles.any() and counts.n_photons > 1
        if has_singles and not options.accidentals:
            yield from self._accidentals()

    def _loss(self) -> Explanation:
        observed, free = self._estimate.observed, replace(self._model, preserving=False)
        state = fit_many(free, observed[None])[0]
        deviance = 2 * float(half_deviance(observed, free.means(state)))
        # Each further parameter has a prior width, and is known to about the total's shot noise.
        known = observed.sum() / max(deviance / self._goodness.expected, 1)
        price = (len(state) - 1) / 2 * np.log1p(_LOSS**2 * known / len(state))
        least, *_, most = np.linalg.eigvalsh(transmission(state))
        finding = f"the sample passes one input state {1 - least / most:.1%} less than another"
        return Explanation("loss", deviance, float(price), finding, "Allow for it with --lossy.")

    def _plates(self) -> Iterator[Explanation]:
        n_qubits, imperfections = self._counts.n_qubits, Imperfections(self._counts, self._model)
        analyzers = imperfections.analyzers
        slopes = imperfections.slopes(self._estimate.likeliest)[: imperfections.n_plates]
        widths = np.tile(_ONE_PLATE, n_qubits)
        effects = widths[:, None] * self._leftovers.of(slopes)
        gains = (effects @ self._leftovers.of(self._leftovers.residuals)) ** 2 / (
            1 + (effects**2).sum(axis=1)
        )
        trials = [
            (np.array([index]), widths, np.log(len(widths))) for index in np.argsort(-gains)[:2]
        ]
        trials.append((np.arange(len(widths)), np.tile(_ALL_PLATES, n_qubits), 0.0))
        for chosen, width, choices in trials:
            spread = np.eye(len(widths))[chosen]

            def model_at(values: Real, spread: Real = spread) -> CountModel:
                kets = analyzers.kets((values @ spread).reshape(1, -1, 4))[0]
                return self._model.with_projectors(kets)

            found = self._fit(slopes[chosen], width[chosen], model_at)
            order = np.argsort(-abs(found.sigmas))[:_MOST_PLATES_NAMED]
            clear = [order[0], *(each for each in order[1:] if abs(found.sigmas[each]) > 2.5)]
            causes, findings = zip(
                *(
                    _plate_finding(
                        analyzers, self._counts.n_inputs, int(chosen[each]), found.values[each]
                    )
                    for each in clear
                ),
                strict=True,
            )
            cause, finding = causes[0], ", and ".join(findings)
            if len(chosen) > len(clear) == 1:
                finding += ", and other plates are a little off"
            remedy = "Fit the plates with --fit-plates, or calibrate them."
            if analyzers.assumed:
                finding += " (if the plates were at the usual angles)"
                remedy = "Give the angles that you used, and --fit-plates; or calibrate the plates."
            yield Explanation(cause, found.deviance, found.price + choices, finding, remedy)

    def _ports(self) -> Iterator[Explanation]:
        counts = self._counts
        if counts.detectors == 2:
            kinds = {"the reflected ports": np.tile(reflected_ports(counts), (len(counts), 1))}
            remedy = "Fit them with --fit-efficiency."
        else:
            # A table of single projections is often that of a bench with two detectors per qubit.
            if {len(name) for name in counts.names} != {counts.n_qubits}:
                return
            letters = np.array([list(name) for name in counts.names])[:, counts.n_inputs :]
            if any(set(each) != set("HVDARL") for each in letters.T):
                return
            kinds = {
                f"the detectors for V, A and {last}": np.isin(letters, [*"VA", last]) * 1.0
                for last in "LR"
            }
            remedy = "If those are other detectors, give each row's efficiency in a column."
        for name, patterns in kinds.items():
            found = self._fit_factors(patterns, _EFFICIENCY)
            ratios = ", ".join(f"{each:.3f}" for each in np.exp(found.values))
            finding = f"{name} have {ratios} times the efficiency of the others, by qubit"
            price = found.price + np.log(len(kinds))
            yield Explanation("efficiency", found.deviance, price, finding, remedy)

    def _drift(self) -> Iterator[Explanation]:
        counts = self._counts
        kinds = [("drifts", drift_patterns(counts), _DRIFT)]
        if counts.detectors == 2:
            kinds.append(("varies", np.repeat(np.eye(len(counts)), 2**counts.n_photons, 0), _LEVEL))
        for verb, patterns, width in kinds:
            found = self._fit_factors(patterns, width)
            change = np.expm1(np.ptp(patterns @ found.values))
            finding = f"the source's brightness {verb} by {change:.1%} over the settings"
            remedy = "Allow for it with --drift, or monitor the source."
            yield Explanation("drift", found.deviance, found.price, finding, remedy)
        bases = np.unique(
            [name.translate(_TO_BASIS) for name in counts.names], return_inverse=True
        )[1]
        if counts.detectors == 1 and (np.bincount(bases) == 2**counts.n_qubits).all():
            patterns = np.eye(bases.max() + 1)[bases]
            found = self._fit_factors(patterns, _LEVEL)
            finding = (
                f"the brightness varies by {np.expm1(np.ptp(found.values)):.1%} from basis to basis"
            )
            remedy = (
                "If the outcomes of a basis were counted at once, give them in one row, as for two "
                "detectors per qubit, and use --drift."
            )
            yield Explanation("drift", found.deviance, found.price, finding, remedy)

    def _accidentals(self) -> Iterator[Explanation]:
        counts, model, observed = self._counts, self._model, self._estimate.observed
        known = counts.pulse_rate is not None or (counts.window is not None and counts.window.any())
        # With no window stated, that of a nanosecond is scaled to fit.
        pattern = expected_accidentals(counts if known else replace(counts, window=np.array(1e-9)))
        pattern = pattern.ravel() * model.kept
        room = 0.5 * observed.sum() / max(pattern.sum(), 1e-100)
        if known and room > 1:
            trial = replace(model, background=pattern)
            deviance = float(self._estimate.misfit(observed[None], model=trial)[0])
            remedy = "Allow for them with --accidentals."
            yield Explanation("accidentals", deviance, 1.0, "accidental coincidences", remedy)
        elif not known:
            found = self._fit(
                pattern[None],
                np.array([room / 4]),
                lambda scale: replace(model, background=pattern * scale.clip(0)),
            )
            window = 1e-9 * max(found.values[0], 0) ** (1 / (counts.n_photons - 1))
            finding = f"accidental coincidences, in a window of about {window:.2g} s"
            remedy = "Allow for them with --accidentals and your --window."
            yield Explanation("accidentals", found.deviance, found.price, finding, remedy)

    def _fit_factors(self, patterns: Real, width: float) -> _Found:
        """For a fault that multiplies the rows by exp(patterns (rows, k) @ values)."""
        return self._fit(
            patterns.T * self._leftovers.signal,
            np.full(patterns.shape[1], width),
            lambda values: self._model.scaled(np.exp(patterns @ values)),
        )

    def _fit(self, slopes: Real, widths: Real, model_at: Callable[[Real], CountModel]) -> _Found:
        """Fit values that change the counts by slopes (k, rows), with Gaussian priors (k,)."""
        leftovers, observed = self._leftovers, self._estimate.observed
        effects, scaled = leftovers.of(widths[:, None] * slopes), np.zeros(len(widths))
        information, residuals, excess = effects @ effects.T, leftovers.residuals, 1.0
        for _ in range(_STEPS):
            curvature = information / excess + np.eye(len(widths))
            pull = effects @ leftovers.of(residuals) / excess - scaled
            scaled = (scaled + np.linalg.solve(curvature, pull)).clip(-4, 4)
            model = model_at(widths * scaled)
            means = model.means(fit_many(model, observed[None])[0])
            residuals, deviance = observed - means, 2 * float(half_deviance(observed, means))
            excess = max(deviance / max(self._goodness.expected, 1), 1)
        price = (np.linalg.slogdet(curvature)[1] + scaled @ scaled) / 2
        sigmas = scaled / np.sqrt(np.linalg.inv(curvature).diagonal())
        return _Found(widths * scaled, sigmas, deviance, float(price))


def _plate_finding(
    analyzers: Analyzers, n_inputs: int, index: int, error: float
) -> tuple[str, str]:
    """The cause and the phrase for one of the 4n plate errors."""
    qubit, which = divmod(index, 4)
    plate = f"the {('half', 'quarter')[which % 2]}-wave plate of {device_name(qubit, n_inputs)}"
    if which < 2:
        # In the paper's order, turning both plates together only turns the state.
        alike = analyzers.geometry[qubit].order == "qwp-hwp"
        other = " against the other plate" * alike
        return "zero", f"the zero of {plate} is {abs(error):.2f} deg off{other}"
    retardance = abs(plate_values(analyzers.geometry[qubit])[which] + error)
    return "retardance", f"{plate} has a retardance of {retardance:.1f} deg"
