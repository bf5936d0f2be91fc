"""Stations and their time series, which are read a block at a time."""
