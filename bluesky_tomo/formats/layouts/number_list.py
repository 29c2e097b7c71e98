"""A list of numbers in brackets."""

from bluesky_tomo.analysis import Counts
from bluesky_tomo.formats.options import ReadOptions, with_apparatus
from bluesky_tomo.formats.parsing import complex_array, literal, real_array
from bluesky_tomo.formats.quantum_tomography import counts_from_matrix, read_conf
from bluesky_tomo.formats.tables import counts_from_list


def read_number_list(text: str, options: ReadOptions) -> Counts:
    """Counts in a scheme's order, or Quantum-Tomography's matrix."""
    array = complex_array("the list", values := literal(text))
    if array.ndim == 2 and options.scheme is None:
        return counts_from_matrix(array, read_conf(options.conf), options)
    counts = counts_from_list(real_array("the list", values).ravel(), options)
    return with_apparatus(counts, options)
