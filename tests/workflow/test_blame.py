"""With a third station, a warning names the one at fault."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import altered, quietly

from mtsift import process
from mtsift._workflow.blame import blames
from mtsift._workflow.pairings import Pairing

FAULTS = {
    "magnetic gain": lambda own: altered(own, bx=2 * own["bx"], by=2 * own["by"]),
    "magnetometer": lambda own: altered(own, bx=-own["bx"]),
    "clock": lambda own: altered(own, {"start": own.start + np.timedelta64(18, "s")}),
}


@pytest.mark.parametrize("part", FAULTS)
@pytest.mark.parametrize("faulty", [0, 1])
def test_two_remotes_tell_who_is_at_fault(quiet, part, faulty):
    stations = [quiet.local, *quiet.remotes]
    stations[faulty] = FAULTS[part](stations[faulty])
    with quietly():
        warnings = process(*stations, bands=4, choose_remotes=False).warnings
    assert {text.split(":")[0] for text in warnings if "is at fault" in text} == {
        f"the {part} of station {stations[faulty].name} is at fault"
    }
    assert not any("gain of both" in text for text in warnings)


def test_a_mirrored_remote_does_not_shift_the_blame_from_a_dipole(quiet):
    local = altered(quiet.local, ex=-quiet.local["ex"])
    with quietly():
        result = process(local, FAULTS["magnetometer"](quiet.remotes[0]), quiet.remotes[1], bands=4)
    assert any(text.startswith("ex of station simulated seems") for text in result.warnings)


def compared(errors, pairs):
    apart = {(a, b): errors[a] - errors[b] for a, b in pairs}
    return [Pairing("offset", *pair, own, "differ" if own else "") for pair, own in apart.items()]


@given(st.sampled_from("abc"), st.permutations("abc"), st.booleans(), st.sampled_from([-5, 40]))
def test_one_faulty_station_of_three_is_found_however_they_are_linked(faulty, order, flip, error):
    first, middle, last = order
    pairs = [(first, middle), (middle, last) if flip else (last, middle)]
    found = blames(compared(dict.fromkeys("abc", 0) | {faulty: error}, pairs))
    assert {blame.culprit for blame in found} == {faulty}


def test_nobody_is_blamed_if_the_third_sides_with_neither():
    assert blames(compared({"a": 10, "b": 0, "c": -25}, ["ab", "cb"])) == []
