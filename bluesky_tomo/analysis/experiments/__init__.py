"""The fits and decisions that plans need: plate `calibration`, `chsh` and time `allocation`.

The three share nothing, so each is imported by its own name.
"""
