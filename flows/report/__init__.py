"""Figures, the animation and the HTML report."""
