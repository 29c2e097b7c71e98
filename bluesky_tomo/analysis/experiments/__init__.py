"""The fits and decisions that plans need.

They are plate `calibration`, `chsh`, a `fringe`, live `rates` and time `allocation`. They share
nothing, so each is imported by its own name.
"""
