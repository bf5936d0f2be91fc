"""The viewer's edits and numbers, without a browser."""

import shlex
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from bokeh.document import Document
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import altered, gapped

import mtsift
from mtsift import MtsiftError, Recording
from mtsift._cli import build_parser, main
from mtsift._cli.view import session_of
from mtsift._view import edits
from mtsift._view.page import Page
from mtsift._view.reduction import spectrogram, traces

pytestmark = pytest.mark.filterwarnings("ignore::mtsift.MtsiftWarning")


@pytest.fixture(scope="module")
def files(quiet, seafloor, tmp_path_factory):
    folder = tmp_path_factory.mktemp("a [folder]")
    stations = {
        "site": quiet.local,
        "far": quiet.remotes[0],
        "other": quiet.remotes[1],
        "sea": seafloor.local.between(end=2**16),
        "land": seafloor.remotes[0],
        "e": quiet.local.keep("ex", "ey"),
        "tipper": quiet.local.drop("ex", "ey"),
        "ey": quiet.local.drop("ex"),
        "dead": altered(quiet.local, bx=np.zeros(2**16)),
    }
    for name, station in stations.items():
        station.write(folder / f"{name}.h5")
    for name, station in (("bare", quiet.natural), ("bare-far", quiet.local)):
        columns = [station[own][: 2**14] for own in ("ex", "ey", "bx", "by")]
        np.savetxt(folder / f"{name}.txt", np.transpose(columns))
    return folder


@pytest.fixture
def opened(files, tmp_path, monkeypatch):
    monkeypatch.chdir(files)

    def opened(line, output=tmp_path / "out"):
        session = session_of(
            build_parser().parse_args(["view", *shlex.split(line), "-o", str(output)])
        )
        session.begin()
        return session

    return opened


def assert_same(first, second):
    for attribute in ("periods", "z", "tipper", "covariance", "reliable", "rotation", "name"):
        assert_array_equal(getattr(first, attribute), getattr(second, attribute))


@pytest.mark.parametrize(
    "line",
    [
        "site.h5 -r far.h5 --rotate 30 --mask 10 20 --select auto --weights huber --sns-mode ls-ls",
        "site.h5 -r far.h5 --drift auto --azimuth ex=10 --position -30 135 --notch 0.2 --repair",
        "sea.h5 -r land.h5 --tilt-kind pitch-roll --declination 5 --periods 8 500 --no-lines",
        "e.h5 --magnetic-from site.h5 -r far.h5 --exclude 0 1h --estimator rr",
        "bar?.txt -r bare-far.txt --sample-rate 2 --channels ex,ey,bx,by --response bx=2",
        "tipper.h5 -r far.h5 --bands 4",
        "ey.h5",
    ],
)
def test_it_begins_as_process_does_and_ends_as_its_survey_does(opened, line, tmp_path):
    session = opened(line)
    assert main(["process", *line.split(), "-o", str(tmp_path / "a.json")]) == 0
    assert_same(session.state.result, mtsift.read_result(tmp_path / "a.json"))

    local, period = session.stations[0], session.state.result.periods[1]
    session.change(partial(edits.excluding, local=local, start=5000.3, end=6000))
    session.change(partial(edits.rejecting, local=local, period=period, stretches=[(100, 3000)]))
    document = Document()
    Page(session, document)
    for tab in range(4):
        document.get_model_by_name("tabs").active = tab
    assert np.isfinite(document.get_model_by_name("windows").data["polarisation"]).sum() > 30

    _, result, survey = session.save()
    (outcome,) = mtsift.run_survey(survey).values()
    assert_same(mtsift.read_result(outcome.files[1]), mtsift.read_result(result))
    assert_same(
        opened(shlex.quote(str(survey)), tmp_path / "more").state.result, session.state.result
    )


def test_an_edit_that_gives_no_estimate_changes_nothing(opened):
    session = opened("site.h5")
    state = session.state
    with pytest.raises(MtsiftError, match="needs a remote"):
        session.change(partial(edits.with_setting, key="estimator", value="rr"))
    assert session.state is state
    assert not session.can_redo


def test_each_edit_has_its_opposite(opened):
    session = opened("site.h5 -r far.h5 -r other.h5 --mask 10 20")
    first, local, remotes = session.state.result, session.raw, session.state.task.remotes
    periods = session.state.unmasked.periods
    for change, back in [
        (
            partial(edits.excluding, local=local, start=0, end=9000),
            partial(edits.restoring, local=local, start=10, end=20),
        ),
        (
            partial(edits.rejecting, local=local, period=periods[0], stretches=[(0, 9000)]),
            partial(edits.accepting, period=periods[0]),
        ),
        (
            partial(edits.unmasking, period=periods[4], periods=periods),
            partial(edits.masking, period=periods[4]),
        ),
        (partial(replace, remotes=()), partial(replace, remotes=remotes)),
    ]:
        assert session.change(change)
        assert not np.array_equal(session.state.result.z, first.z)
        assert session.change(back)
        assert_same(session.state.result, first)


def test_the_windows_scatter_about_the_truth(opened, quiet):
    document = Document()
    Page(opened("site.h5 -r far.h5 --rotate 30"), document)
    document.get_model_by_name("tabs").active = 2
    data = document.get_model_by_name("windows").data
    truth = quiet.truth([float(document.get_model_by_name("band").value)]).rotate(30)
    assert np.median(data["rho_xy"]) == pytest.approx(truth.rho[0, 0, 1], rel=0.05)
    assert np.median(data["phase_yx"]) == pytest.approx(truth.phase[0, 1, 0] + 180, abs=1)


def test_the_series_show_even_if_there_is_no_estimate(opened):
    document = Document()
    Page(opened("dead.h5"), document)
    assert "bx of station simulated is dead" in document.get_model_by_name("status").text
    assert len(document.get_model_by_name("as used ex").data["y"]) > 1000


def test_it_will_not_save_over_what_it_reads(opened, tmp_path):
    survey = opened("site.h5").save()[-1]
    with pytest.raises(MtsiftError, match="is an input"):
        opened(shlex.quote(str(survey)))
    with pytest.raises(MtsiftError, match="holds all the settings"):
        opened(f"{shlex.quote(str(survey))} --rotate 5")


WALK = Recording({"ex": np.random.default_rng(0).normal(size=2**19).cumsum()}, 4.0)


@given(st.integers(0, 2**18), st.integers(3, 18))
def test_no_zoom_loses_a_peak(first, power):
    seconds, values = traces(WALK, first / 4, (first + 2**power) / 4)["ex"][:, :-1]
    shown, near = (
        WALK["ex"][max(0, first - more) : first + 2**power + 1 + more] for more in (0, 256)
    )
    assert near.min() <= values.min() <= shown.min()
    assert shown.max() <= values.max() <= near.max()
    assert len(values) <= 3700
    if power < 9:
        assert_array_equal(values, WALK["ex"][np.round(4 * seconds).astype(int)])


def test_the_spectrum_has_the_right_level_and_shows_a_weak_line():
    seconds = np.arange(2**19) / 4
    values = np.random.default_rng(0).normal(size=2**19) + 0.1 * np.sin(2 * np.pi * 0.75 * seconds)
    station = Recording({"ex": gapped(values, slice(2**18, None))}, 4.0)
    found = spectrogram(station, "ex", 4, 0, 2**17)
    powers = np.nanmean(found.powers, axis=0)
    assert_allclose(np.median(powers), 2 / 4, rtol=0.05)
    assert found.frequencies[powers.argmax()] == 0.75
    assert np.isnan(found.powers[:, 0]).mean() == pytest.approx(0.5, abs=0.02)
