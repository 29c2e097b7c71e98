"""Simulated counts in the layouts of other laboratories, where a copy lies beside the project."""

import json

import numpy as np
import pytest

from bluesky_tomo import InputError, read_measurements

from support.files import SHARED, fitted

LAYOUTS = SHARED / "layouts"
pytestmark = pytest.mark.skipif(not LAYOUTS.is_dir(), reason="the sample files are not here")
OTHER_ORDER = {"geometry": "order=hwp-qwp,port=H"}
STACKED = {"scheme": "pauli", "counts_column": 5}
READ = {
    "counter_log_per_setting/run": {},
    "file_names_as_labels/means.csv": {},
    "file_per_basis/run": {"counts_column": "1,2,3,4"},
    "geometry_sense_ignored/angles.csv": {"geometry": "sense=-1"},
    "hdf5_array/scan.h5": {"scheme": "pauli"},
    "histogram_per_setting/run": {"window": 2e-9, "pulse_rate": 80e6, "side_peaks": True},
    "json_of_labels/counts.json": {},
    "labels_contradict_geometry/angles.csv": OTHER_ORDER,
    "labels_in_degrees/counts.csv": {},
    "mean_rates_with_errors/rates.csv": {"rate_column": "C4", "time": 15},
    "nested_dict/counts.txt": {},
    "notebook_assignments/cell.txt": {},
    "notebook_assignments/work.ipynb": {},
    "npy_grid_of_other_projectors/grid.npy": {
        "projectors": LAYOUTS / "npy_grid_of_other_projectors/kets.csv"
    },
    "pasted_lists_middle_column/pasted.txt": {"split_by": "columns"},
    "plates_in_other_order/angles.csv": OTHER_ORDER,
    "quarter_wave_plate_94_degrees/counts.csv": {
        "geometry": "order=hwp-qwp,port=H,qwp1_retardance=94"
    },
    "script_with_dict/fit.py": {"counts_column": 2},
    "stacked_tomograms/scan.csv": STACKED,
    "stacked_tomograms/scan.json": STACKED,
    "trials_in_columns/counts.csv": {},
    "two_samples_in_one_table/counts.csv": {},
    "units_in_cells/counts.csv": {},
    "workbook_with_legend/sheet.xlsx": {},
}
REFUSED = {
    "mean_rates_with_errors/rates.csv": "--rate-column C4",
    "one_row_forgotten/counts.csv": "Measuring DR would",
    "pasted_lists_middle_column/pasted.txt": "--counts-column",
    "plates_in_other_order/angles.csv": "--geometry order=hwp-qwp",
    "two_bases_only/counts.csv": "R or L",
}


@pytest.mark.parametrize("name", READ)
def test_each_layout_gives_its_known_state(name):
    expected = json.loads((LAYOUTS / "expected.json").read_text())[name.partition("/")[0]]
    found = read_measurements(LAYOUTS / name, **READ[name])
    rho = expected["reference"]["rho_real"] + 1j * np.array(expected["reference"]["rho_imag"])
    np.testing.assert_allclose(fitted(found[0]), rho, atol=2e-4)
    assert len(found) == len(expected.get("every_series", [rho]))


@pytest.mark.parametrize("name", REFUSED)
def test_each_refusal_shows_the_way_on(name):
    with pytest.raises(InputError, match=REFUSED[name]):
        fitted(*read_measurements(LAYOUTS / name))
