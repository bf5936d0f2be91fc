"""What a reader did beyond copying numbers.

Every reader follows one rule. Whatever a file states about units, axes, time or calibration is
used, or is refused with a message that names it. Whatever is assumed goes on record here.
"""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """They become the `steps` and `warnings` of what was read."""

    steps: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def used(self, text: str) -> None:
        """A statement of the file that changed the numbers or their meaning."""
        self.steps.append(text)

    def assumed(self, text: str) -> None:
        """What the file leaves open, and is nearly always so."""
        self.steps.append(f"assumed that {text}")

    def warn(self, text: str) -> None:
        """What the file leaves open and may well be otherwise, with the cure."""
        self.warnings.append(text)
