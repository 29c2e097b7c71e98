"""Figures, reports and progress bars."""
