"""Separation and repair of the time series themselves."""
