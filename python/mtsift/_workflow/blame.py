"""Which of two stations that disagree is at fault, by how a third compares with them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from .._results.findings import Finding
from .pairings import SET_CLOCK, Pairing

# A third station sides with one of the two if it is within this share of their difference from it.
_SIDING = 1 / 3
# Their values only say whether two stations differ, and two such differences cancel.
_YES_OR_NO = ("polarity", "coherence")

_PARTS = {"gain": "magnetic gain", "polarity": "magnetometer", "coherence": "record"}
_CURES_OF_A_REMOTE = {
    "gain": "A remote's gain does not enter Z",
    "polarity": "A remote's polarity does not enter Z",
    "coherence": "Its sensors may be dead, or its clock or sample rate wrong",
}
_CURE_OF_A_REMOTES_CLOCK = "Correct that clock, or give another remote"


@dataclass(frozen=True)
class Blame:
    """The label of the station at fault in a pairing, and the warning that says so."""

    pairing: Pairing
    culprit: str
    warning: Finding


def blames(pairings: Sequence[Pairing]) -> list[Blame]:
    """For each pairing that differs, if all the third stations that can tell take one side."""
    found = []
    for pairing in (own for own in pairings if own.finding and own.kind != "copy"):
        votes = list(_votes(pairing, pairings))
        if len({culprit for culprit, _ in votes}) != 1:
            continue
        culprit, witness = votes[0]
        if culprit == pairing.local:
            cleared, cure = pairing.remote, pairing.cure
        else:
            cleared = pairing.local
            cure = _CURES_OF_A_REMOTE.get(pairing.kind, _CURE_OF_A_REMOTES_CLOCK)
            cure = "" if pairing.is_mended else cure
        outcome = SET_CLOCK * pairing.is_mended + f". {cure}" * bool(cure)
        text = (
            f"the {_PARTS.get(pairing.kind, 'clock')} of {culprit} is at fault: {pairing.finding},"
            f" and {witness} agrees with {cleared}{outcome}"
        )
        values = pairing.values | {"culprit": culprit}
        remedy = pairing.remedy if culprit == pairing.local else {}
        found.append(
            Blame(pairing, culprit, Finding(pairing.kind, "warning", text, values, remedy))
        )
    return found


def _votes(dispute: Pairing, pairings: Sequence[Pairing]) -> Iterator[tuple[str, str]]:
    """The culprit by each third station that can tell, and that station."""
    pair = dispute.local, dispute.remote
    for other in (own for own in pairings if own.kind == dispute.kind):
        for third, known, lead in (
            (other.local, other.remote, other.value),
            (other.remote, other.local, -other.value),
        ):
            if third in pair or known not in pair:
                continue
            over_remote = lead + (dispute.value if known == dispute.local else 0)
            if dispute.kind in _YES_OR_NO:
                over_remote %= 2
            if abs(over_remote) < _SIDING * abs(dispute.value):
                yield dispute.local, third
            elif abs(over_remote - dispute.value) < _SIDING * abs(dispute.value):
                yield dispute.remote, third


def with_blames(findings: Iterable[Finding], settled: Sequence[Blame]) -> list[Finding]:
    """Put the warnings that name a culprit in the place of those that name a pair."""
    replaced = [blame.pairing.values for blame in settled]
    kept = [finding for finding in findings if finding.values not in replaced]
    return [*kept, *(blame.warning for blame in settled)]
