"""The analogue filters of a Metronix ADU, by the maker's formulas. The gains are in the samples."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Collection
from dataclasses import dataclass

from ...._base.channels import field_unit
from ...._series.response import Response, chain
from ...files import decode
from ...remarks import Remarks

# By their bits in an ATS header.
_LF_SWITCHES = ("LF-RF-1", "LF-RF-2", "LF-RF-3", "LF-RF-4", "LF-LP-4HZ", "MF-RF-1", "MF-RF-2")
_HF_SWITCHES = ("HF-HP-1HZ", "HF-HP-500HZ")
# In Hz, the corners of the high-pass filters.
_HIGH_PASSES = {"HF-HP-1HZ": 1, "HF-HP-500HZ": 482}
# By model and switch: the corner in Hz behind the input's divider, and without the divider the
# capacity in farads that the sensor's resistance charges.
_RADIO_FILTERS = {
    (8, "LF-RF-1"): (30_000, 470e-12),
    (8, "LF-RF-2"): (10_500, 7.27e-9),
    (10, "ADB-LF"): (7800, 6.8e-9),
}
_INPUT_OHMS = 200
# A corner this many times over the sample rate turns no phase by more than 0.03 degrees.
_NEGLIGIBLE = 1000


@dataclass(frozen=True)
class Adu:
    """One channel's settings. `switches` are in capitals, as an ATSS header lists them."""

    system: str
    switches: Collection[str]
    resistance: float
    first_gain: float = 1

    @classmethod
    def from_ats(cls, header: bytes) -> Adu:
        board = decode(header[252:254]).strip("\0 ").upper()
        names, bits = (_HF_SWITCHES, header[232]) if board == "HF" else (_LF_SWITCHES, header[184])
        switches = [name for place, name in enumerate(names) if bits >> place & 1]
        switches += [f"ADB-{board}"] * bool(board) + ["DIV-8"] * (header[169] == 1)
        resistance, _, first_gain = struct.unpack_from("<3f", header, 80)
        return cls(decode(header[132:144].split(b"\0")[0]), switches, resistance, first_gain or 1)

    def response(self, name: str, rate: float, remarks: Remarks) -> Response:
        number = re.search(r"(?i)ADU\D?(\d+)", self.system)
        model = int(number[1]) if number else None
        # The ADU-10e has only the one board.
        switches = {*self.switches, *["ADB-LF"] * (model == 10)} - {""}
        corners = self._low_passes(name, model, switches, remarks)
        poles: list[complex] = [
            -math.tau * corner for corner in corners if corner < _NEGLIGIBLE * rate
        ]
        if "LF-LP-4HZ" in switches:
            poles += [math.tau * 4 * complex(-1, side) / math.sqrt(2) for side in (1, -1)]
        stages = [Response(abs(pole), poles=(pole,)) for pole in poles]
        stages += [
            Response(zeros=(0,), poles=(-math.tau * corner,))
            for switch, corner in _HIGH_PASSES.items()
            if switch in switches
        ]
        if stages:
            remarks.used(f"allowed for the filters of the {self.system or 'ADU'} on {name}")
        return chain(stages)

    def _low_passes(
        self, name: str, model: int | None, switches: Collection[str], remarks: Remarks
    ) -> list[float]:
        """Their corners in Hz. Each is of the first order."""
        if "ADB-HF" in switches:
            return [338e3, 1.59e6] if model == 8 else []
        corners = [318e3] if model in (8, 10) else []
        if model == 8:
            corners.append(2e6 / self.first_gain)
        if model == 7 and "ADB-LF" in switches and self.first_gain != 1:
            corners.append(4000)
        is_dipole = field_unit(name) == "mV/km"
        radio = [
            pair for (of, key), pair in _RADIO_FILTERS.items() if of == model and key in switches
        ]
        if not radio:
            remarks.used(
                "left in the ADU's radio filter, which is not stated or has no published formula:"
                " with a high contact resistance it turns the phase from some hundred Hz up"
            )
        elif "DIV-8" in switches or not (is_dipole or "DIV-1" in switches):
            corners.append(radio[0][0])
        else:
            # What the self-test measures on a coil's input is not the coil's output resistance.
            ohms = self.resistance if is_dipole and self.resistance > 0 else 0
            corners.append(1 / (math.tau * (ohms + _INPUT_OHMS) * radio[0][1]))
            if is_dipole:
                remarks.assumed(f"the contact resistance of {name} stayed at {ohms:.0f} ohms")
        return corners
