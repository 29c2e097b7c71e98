"""Explanations by columns of outcomes that stand in another order than their headings say."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from bluesky_tomo.analysis.diagnosis.explanation import Explanation
from bluesky_tomo.analysis.estimators import Estimate


def outcome_orders(estimate: Estimate) -> Iterator[Explanation]:
    """Each other order of the qubits in the columns; for two qubits, each other order of columns.

    The first column stays. Moving it as well only swaps ports, which `slips` looks for.
    """
    counts, model, n_qubits = estimate.counts, estimate.model, estimate.counts.n_photons
    if counts.detectors == 1 or n_qubits == 1:
        return
    columns = np.arange(2**n_qubits).reshape((2,) * n_qubits)
    others = [columns.transpose(each).ravel().tolist() for each in permutations(range(n_qubits))]
    if n_qubits == 2:
        others = [[0, *each] for each in permutations((1, 2, 3))]
    orders = others[1:]
    rows = np.arange(counts.counts.size).reshape(len(counts), -1)
    moved = np.array([rows[:, each].ravel() for each in orders])
    trial = replace(model, weights=model.weights[moved], background=model.background[moved])
    deviances = estimate.misfit(estimate.observed[moved], model=trial)
    names = ["".join(each) for each in product("TR", repeat=n_qubits)]
    for order, deviance in zip(orders, deviances, strict=True):
        is_reversed = order == columns.T.ravel().tolist()
        finding = (
            "the outcomes' columns name the qubits in the opposite order to the labels"
            if is_reversed
            else "the outcomes' columns are mixed up"
        )
        remedy = (
            f"If your notes agree, give --counts-column {','.join(names[x] for x in order)} "
            f"(with the file's own headings for {','.join(names)})."
        )
        # Reversing the qubits is the usual slip, since programs differ in which comes first.
        price = np.log(10 if is_reversed else 10 * len(orders))
        yield Explanation("label", float(deviance), float(price), finding, remedy)
