"""Figures. Importing this package imports Matplotlib."""
