"""Instruments emulated at the wire, on loopback, behind the simulated optics."""
