"""One folder for each family of instruments: its bench-file keys, its driver and its emulator.

A folder's name is the bench file's `driver`. Its `__init__` has a class `Plate`, a class `Counter`,
or both, and imports no optional library until one of them builds a device.
"""

from bluesky_tomo.drivers.tables import CounterTable, PlateTable, Resources

__all__ = ["CounterTable", "PlateTable", "Resources"]
