"""EMTF XML (Kelbert 2020)."""

from .reader import loads
from .writer import dumps

__all__ = ["dumps", "loads"]
