"""SEG EDI."""

from .reader import loads
from .writer import dumps

__all__ = ["dumps", "loads"]
