"""Whether the options suit a measurement, which can be told before anything is measured."""

from bluesky_tomo.analysis.estimators import james, plates
from bluesky_tomo.analysis.metrics import View
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.uncertainty import propagation
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex
from bluesky_tomo.optics.channels import choi_state, gate_advice, named_gate
from bluesky_tomo.optics.states import Handedness, density_matrix

_NO_INPUTS = "no inputs. If the first half of each setting in a file is the input, give --process"


def check_options(
    options: Options, n_qubits: int, handedness: Handedness = "H-iV", n_inputs: int = 0
) -> Complex | None:
    """Refuse options that cannot suit so many analyzers and preparers, of which `n_inputs` prepare.

    Returns the target's density matrix, or its Choi state.
    """
    _check_kind(options, n_inputs > 0)
    if options.errors == "propagate":
        propagation.check_size(n_qubits)
    if options.method == "james":
        james.check_size(n_qubits)
    if options.fit_plates:
        plates.check_size(n_qubits)
    reported = len(View.of(options, n_qubits).qubits)
    if options.target is None:
        return None
    try:
        if n_inputs and isinstance(options.target, str) and named_gate(options.target, 1) is None:
            raise InputError(
                f"{options.target[:60]} is a state, and this is a process, with inputs. "
                f"{gate_advice(options.target)}"
            )
        if n_inputs:
            return choi_state(options.target, n_inputs, handedness)
        if isinstance(options.target, str) and named_gate(options.target, 1) is not None:
            raise InputError(f"{options.target} is a process, and these counts have {_NO_INPUTS}")
        return density_matrix(options.target, reported, handedness)
    except InputError as error:
        raise InputError(f"target: {error}") from None


def _check_kind(options: Options, of_process: bool) -> None:
    for_processes = {"lossy": options.lossy, "reference": options.reference is not None}
    for_states = {
        f"the method {options.method}": options.method != "mle",
        "propagating errors": options.errors == "propagate",
        "qubits": options.qubits is not None,
        "frame": options.frame is not None,
        "incomplete": options.incomplete,
    }
    unsuitable = for_states if of_process else for_processes
    for name in (key for key, used in unsuitable.items() if used):
        kind, have = ("state", "inputs") if of_process else ("process", _NO_INPUTS)
        raise InputError(f"{name} is only for the counts of a {kind}, and these have {have}")
    if options.incomplete and options.intensities:
        raise InputError("intensities cannot be analysed with incomplete projections")
