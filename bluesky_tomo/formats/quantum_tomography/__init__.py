"""The files of the Kwiat group's Quantum-Tomography package.

`files` tells the dialects apart and pairs data with their configuration (`settings`). `matrix` and
`json_data` read the two forms of data, and `export` writes them.
"""

from bluesky_tomo.formats.quantum_tomography.export import eval_text, json_text
from bluesky_tomo.formats.quantum_tomography.files import is_kwiat, read_conf, read_kwiat
from bluesky_tomo.formats.quantum_tomography.matrix import SHAPES, counts_from_matrix
from bluesky_tomo.formats.quantum_tomography.settings import Settings
