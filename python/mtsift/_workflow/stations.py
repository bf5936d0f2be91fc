"""What flows from step to step."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from .._base.channels import HORIZONTAL
from .._series.recording import Recording


@dataclass(frozen=True)
class Stations:
    """A station and its remotes. They unpack in that order, as in ``estimator.fit(*stations)``.

    Parameters
    ----------
    local
        The station.
    remotes
        Stations that recorded at the same time.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey(samples=2**14)
    >>> local, *remotes = mtsift.Recipe.default().clean(case.local, *case.remotes)
    >>> len(remotes)
    2
    """

    local: Recording
    remotes: tuple[Recording, ...] = ()

    def __iter__(self) -> Iterator[Recording]:
        return iter((self.local, *self.remotes))


def stations_of(recordings: list[Recording]) -> Stations:
    return Stations(recordings[0], tuple(recordings[1:]))


def magnetic_remotes(stations: Stations) -> list[Recording]:
    return [remote for remote in stations.remotes if all(name in remote for name in HORIZONTAL)]
