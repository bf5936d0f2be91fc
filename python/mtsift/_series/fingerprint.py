"""Tells whether stations are those that something was fitted on, without a pass over them."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence

from .._base.blocks import read_block, spread_blocks
from .recording import Recording

# So many blocks of so many samples are looked at, in each of so many runs.
_BLOCKS, _SAMPLES, _RUNS = 4, 64, 4


def fingerprint(text: str, stations: Sequence[Recording]) -> str:
    """Digest the text, and the stations' histories, runs, calibrations and some samples."""
    digest = hashlib.sha256(text.encode(errors="replace"))
    for station in stations:
        layout = [(len(run), run.sample_rate, str(run.start)) for run in station.runs]
        digest.update(ascii((station.steps, layout)).encode())
        for run in station.runs[:: -(-len(station.runs) // _RUNS)]:
            digest.update(ascii(dict(run.channels)).encode())
            for span in spread_blocks(len(run), _SAMPLES, _BLOCKS):
                for channel in run.channels.values():
                    digest.update(read_block(channel.samples, *span, threads=1).tobytes())
    return digest.hexdigest()[:16]
