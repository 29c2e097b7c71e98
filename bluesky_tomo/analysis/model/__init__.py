"""What the apparatus makes of a state: the expected counts, and their likelihood.

`measurement` holds the projectors (the paper's B matrix), `count_model` the times, efficiencies and
accidentals, and `apparatus` the errors of plates and monitors.
"""

from bluesky_tomo.analysis.model.apparatus import ApparatusErrors, Sensitivities
from bluesky_tomo.analysis.model.count_model import CountModel, build_model, given_corrections
from bluesky_tomo.analysis.model.likelihood import TINY, deviance_terms, duality_gap, half_deviance
from bluesky_tomo.analysis.model.measurement import DENSE_QUBITS, Measurement
