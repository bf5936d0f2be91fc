"""`process` as a recipe that can be printed, changed and replayed."""

import inspect
import json
import pickle
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import altered, gapped, misfit

import mtsift
from mtsift import MtsiftError, MtsiftWarning, Recipe, Selection, process
from mtsift._cli import main
from mtsift._workflow import options
from mtsift._workflow.options import OPTIONS, Option
from mtsift._workflow.spelling import as_flag, as_key, respelled
from mtsift._workflow.steps.base import Correction, Step

pytestmark = pytest.mark.filterwarnings("ignore::mtsift.MtsiftWarning")
NAMES = [step.name for step in Recipe.default().steps]


@pytest.fixture(scope="module")
def short():
    return mtsift.simulate.survey(samples=2**14)


def assert_same_bits(first, second):
    for attribute in ("periods", "z", "tipper", "covariance", "reliable", "rotation"):
        assert_array_equal(getattr(first, attribute), getattr(second, attribute))


def through_json(result, folder):
    result.write(folder / "a.json")
    return mtsift.read_result(folder / "a.json")


class Plain:
    def fit(self, spectra):
        bands = spectra.coefficients(["ex", "ey", "bx", "by"])
        powers = np.array([mtsift.kernels.crosspower(b.values, b.weights) for b in bands])
        z = powers[:, :2, 2:] @ np.linalg.inv(powers[:, 2:, 2:])
        return mtsift.TransferFunction([band.period for band in bands], z)


def doubled(station):
    return altered(station, ex=2 * station["ex"])


def dead_remote(case):
    noise = np.zeros(len(case.local["bx"]))
    return altered(case.remotes[1], {"name": "dead"}, bx=noise, by=noise)


def drifting(case):
    return mtsift.clock.correct(case.local, 9), dead_remote(case), case.remotes[0]


START = np.datetime64("2024-01-01T00:30")


@pytest.mark.parametrize(
    ("noise", "stations", "keywords", "printed"),
    [
        ("none", drifting, {}, "Clock(drift=-9."),
        ("none", drifting, {"weights": "huber"}, "ChooseRemotes(keep=('remote1',))"),
        ("motion", None, {"declination": -3.5, "tilt_kind": "pitch-roll"}, "method='combined'"),
        ("pipeline", None, {"periods": (8, 300), "rotate": 20, "mask": [10]}, "Pulses(periods=((1"),
        ("pipeline", None, {"pulses": False, "sns_mode": "ls-ls"}, "Repair(periods=((1"),
        ("none", None, {"include": (START, None), "reject": (10, "1h", "2h")}, "Exclude(include="),
        ("none", None, {"notch": 0.2, "bands": [8, 30], "select": "auto"}, "Filters(notch=0.2)"),
        ("none", None, {"magnetic_from": "remote2", "drift": 0.5}, "Borrow("),
    ],
)
def test_a_result_from_json_replays_to_the_same_bits(noise, stations, keywords, printed, tmp_path):
    case = mtsift.simulate.survey(noise, samples=2**16)
    stations = stations(case) if stations else (case.local, *case.remotes)
    result = process(*stations, **keywords)
    stored = through_json(result, tmp_path)
    assert printed in repr(stored.recipe)
    assert stored.findings == result.findings
    again = stored.recipe.run(*stations)
    assert_same_bits(again, result)
    assert again.recipe == stored.recipe == pickle.loads(pickle.dumps(result)).recipe


def test_a_stored_result_of_format_version_3_keeps_its_recipe_and_findings():
    stored = mtsift.read_result(Path(__file__).parents[1] / "stored" / "result-3.json")
    assert repr(stored.recipe.steps[2]) == "Orient(declination=2.0)"
    assert stored.recipe.estimator == mtsift.Adaptive(bands=2)
    assert "unused_channels" in [finding.code for finding in stored.findings]


def test_a_recipe_whose_choices_were_made_for_other_stations_says_so(short, quiet):
    recipe = process(short.local, short.remotes[0]).recipe
    with pytest.warns(MtsiftWarning, match="made for other stations"):
        recipe.run(quiet.local, quiet.remotes[0])


@pytest.mark.parametrize("before", [*NAMES, "estimator"])
def test_a_users_function_goes_between_any_two_steps(short, before):
    result = Recipe.default().insert(doubled, before=before).run(short.local, short.remotes[0])
    expected = process(doubled(short.local), short.remotes[0])
    assert_allclose(result.z, expected.z)
    assert "applied the user's doubled" in result.steps


@pytest.mark.parametrize("name", NAMES)
def test_any_step_can_be_left_out(short, name):
    recipe = Recipe.default().without(name)
    assert [step.name for step in recipe.steps] == [other for other in NAMES if other != name]
    assert misfit(short, recipe.run(short.local, *short.remotes)) < 0.05


def test_a_users_code_is_stored_by_name_and_must_be_given_again(short, tmp_path):
    recipe = Recipe.default(estimator=Plain()).insert(lambda station: doubled(station))
    result = recipe.run(short.local)
    pickle.dumps(result)
    stored = through_json(result, tmp_path).recipe
    with pytest.raises(MtsiftError, match=r"recipe.replace\('<lambda>'"):
        stored.run(short.local)
    stored = stored.replace("<lambda>", doubled)
    with pytest.raises(MtsiftError, match="estimator Plain was a user's"):
        stored.run(short.local)
    assert_same_bits(stored.replace("estimator", Plain()).run(short.local), result)


def test_a_users_estimator_gets_the_stations_history_and_verdicts(railway):
    result = process(railway.local, railway.remotes[0], estimator=Plain(), exclude=(0, "1h"))
    assert (result.name, result.steps[-1]) == ("simulated", "the user's estimator Plain: as asked")
    true = railway.truth(result.periods).z
    off = np.linalg.norm(result.z - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))
    assert (off > 0.5).sum() > 10
    assert not result.reliable[off > 0.5].any()


def test_a_users_estimator_sees_only_the_remotes_that_were_kept(quiet):
    class Spy(Plain):
        def fit(self, spectra):
            self.channels, self.density = spectra.channels, spectra.density("remote1.bx")[1]
            return super().fit(spectra)

    process(quiet.local, dead_remote(quiet), quiet.remotes[0], estimator=(spy := Spy()))
    assert not any(name.startswith("remote2") for name in spy.channels)
    assert_allclose(spy.density[-9:], mtsift.Spectra(quiet.remotes[0]).density("bx")[1][-9:], 0.01)


def test_a_users_estimator_is_monitored_by_stretch(quiet):
    gain = np.where(np.arange(2**16) < 2**15, 1, 2)
    changed = {n: np.cumsum(gain * np.diff(quiet.local[n], prepend=0)) for n in ("ex", "ey")}
    stretches = mtsift.monitor(altered(quiet.local, **changed), every="3h", estimator=Plain())
    assert stretches[-1].rho[2, 0, 1] / stretches[0].rho[2, 0, 1] == pytest.approx(4, rel=0.1)


def test_clean_gives_the_stations_that_the_estimator_gets(pipeline):
    stations = Recipe.default().clean(pipeline.local, dead_remote(pipeline), pipeline.remotes[0])
    assert [remote.name for remote in stations.remotes] == ["remote1"]
    assert "choose_remotes=False keeps it" in stations.local.warnings[0]
    assert_allclose(
        mtsift.Adaptive().fit(*stations).z, process(pipeline.local, pipeline.remotes[0]).z
    )


def test_compare_cleans_once_for_all_and_takes_recipes(pipeline):
    stations, recipe = (pipeline.local, pipeline.remotes[0]), Recipe.default()
    methods = {"adaptive": mtsift.Adaptive(), "process": recipe, "raw": Recipe([])}
    scores = mtsift.compare(methods, *stations, truth=pipeline.truth, recipe=recipe).scores
    assert scores["adaptive"].misfit == pytest.approx(scores["process"].misfit, rel=0.2)
    assert scores["raw"].misfit > 3 * scores["process"].misfit


@settings(max_examples=10)
@given(st.lists(st.integers(0, 2**14), min_size=2, max_size=6, unique=True), st.booleans())
def test_excluded_times_are_gaps_to_every_step(short, edges, is_dated):
    edges = sorted(edges)[: len(edges) // 2 * 2]
    ranges = list(zip(edges[::2], edges[1::2], strict=True))
    local = altered(short.local, {} if is_dated else {"start": None})
    expected = gapped(local["by"], *(slice(*ends) for ends in ranges))
    if np.isnan(expected).all():
        return
    kept = Recipe.default(exclude=ranges, steps=["exclude"]).clean(local).local
    first = round((kept.start - local.start) / np.timedelta64(1, "s")) if is_dated else 0
    assert_array_equal(kept["by"], expected[first : first + len(kept["by"])])
    assert np.isfinite(kept["by"]).sum() == np.isfinite(expected).sum()


def test_the_heading_comes_from_the_part_that_is_included(quiet):
    turn = np.where(np.arange(2**16) < 40_000, np.exp(-0.5j), 1)
    fields = {"bz": quiet.local["bz"] + 45_000}
    for x, y, level in (("bx", "by", 20_000), ("ex", "ey", 0)):
        turned = (quiet.local[x] + level + 1j * quiet.local[y]) * turn
        fields |= {x: turned.real, y: turned.imag}
    select = Selection(include=[(40_100, None)])
    result = process(altered(quiet.local, **fields), quiet.remotes[0], declination=0, select=select)
    assert misfit(quiet, result) < 0.04


def test_times_count_from_the_first_sample_even_if_that_is_left_out(quiet):
    keywords = {"exclude": (0, "3h"), "bands": [10]}
    by_seconds = process(quiet.local, reject=(10, "4h", "9h"), **keywords)
    by_time = process(quiet.local, reject=(10, "2024-01-01T04", "2024-01-01T09"), **keywords)
    assert_same_bits(by_seconds, by_time)
    stretches = mtsift.monitor(quiet.local, quiet.remotes[0], every="2h", **keywords)
    assert stretches[1].start == np.datetime64("2024-01-01T04")


def test_the_periods_asked_for_change_neither_the_remotes_nor_the_checks(railway):
    heard = {
        n: railway.remotes[1][n] + (railway.local[n] - railway.natural[n]) / 2 for n in ("bx", "by")
    }
    local = altered(railway.local, ey=-railway.local["ey"])
    stations = local, altered(railway.remotes[1], **heard), railway.remotes[0]
    for bands in (None, [10, 30, 100]):
        codes = [
            f.code for f in process(*stations, bands=bands).findings if f.severity == "warning"
        ]
        assert codes == ["remote_left_out", "reversed"]


def test_a_remedy_is_a_keyword_a_flag_or_a_key(quiet, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    local = altered(quiet.local, ey=-quiet.local["ey"])
    (finding,) = (f for f in process(local, quiet.remotes[0]).findings if f.severity == "warning")
    assert finding.text.endswith("azimuths={'ey': 270} mends it")
    assert process(local, quiet.remotes[0], **finding.remedy).warnings == ()

    local.write("a.h5")
    quiet.remotes[0].write("b.h5")
    assert main(["process", "a.h5", "-r", "b.h5", "-o", "a.json"]) == 0
    assert "--azimuth ey=270 mends it" in capsys.readouterr().err
    assert mtsift.read_result("a.json").findings[-1] == replace(
        finding, text=finding.text.replace("azimuths={'ey': 270}", "--azimuth ey=270")
    )
    Path("s.toml").write_text('remotes.b = "b.h5"\nstations.a = { path = "a.h5", name = "a" }')
    assert "azimuths = { ey = 270 } mends it" in mtsift.run_survey("s.toml")["a"].warnings[0]


@pytest.mark.parametrize(
    ("text", "flag", "key"),
    [
        (
            "choose_remotes=False keeps it",
            "--all-remotes keeps it",
            "choose_remotes = false keeps it",
        ),
        ("use repair=False.", "use --no-repair.", "use repair = false."),
        ("drift=-4.5.", "--drift -4.5.", "drift = -4.5."),
        ("(tilt_signs=(1, -1))", "(--tilt-signs 1 -1)", "(tilt_signs = [1, -1])"),
        ("with include=: so", "with --include: so", "with the key include: so"),
        *(
            (text,) * 3
            for text in ("Selection(exclude=((0, 1),))", "a/mask=x.h5", "start= or --start")
        ),
    ],
)
def test_spellings(text, flag, key):
    assert (respelled(text, as_flag), respelled(text, as_key)) == (flag, key)


def test_the_keywords_of_process_are_rows_of_the_table_and_change_nothing_by_default():
    parameters = inspect.signature(process).parameters.values()
    defaults = {each.name: each.default for each in parameters if each.kind == each.KEYWORD_ONLY}
    assert set(defaults) <= set(OPTIONS)
    assert Recipe.default(**defaults) == Recipe.default()


def test_one_class_and_one_row_make_a_step_for_every_interface(short, tmp_path, monkeypatch):
    @dataclass(frozen=True, repr=False)
    class Scale(Step):
        name = "scale"
        by_default = False
        factor: float = 1.0

        def apply(self, stations, context):
            return Correction(replace(stations, local=stations.local.calibrate(ex=1 / self.factor)))

    row = Option("factor", options.NUMBER, "of ex", "cleaning", step=Scale)
    monkeypatch.setitem(OPTIONS, row.name, row)
    monkeypatch.setitem(options.STEPS, Scale.name, Scale)
    monkeypatch.chdir(tmp_path)
    short.local.write("a.h5")
    assert main(["process", "a.h5", "--factor", "2", "-o", "a.json"]) == 0
    replayed = mtsift.read_result("a.json").recipe.run(short.local)
    assert_same_bits(replayed, process(short.local, factor=2))
    assert_allclose(replayed.z[:, 0], 2 * process(short.local).z[:, 0], rtol=0.02, atol=0.02)


def test_an_edi_tells_its_recipe(short, tmp_path):
    process(short.local, bands=4, notch=0.2).write(tmp_path / "a.edi")
    assert "=filters, notch 0.2\n" in (tmp_path / "a.edi").read_text()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Recipe.default(line=False), "is it lines"),
        (lambda: Recipe.default().without("notch"), "name of a step must be one of"),
        (lambda: Recipe.default().insert(3), "a name or a function"),
        (lambda: Recipe.default().replace("clock", gain=1), "does not have all of the settings"),
        (lambda: Recipe.default(estimator=Plain), "is no estimator"),
        (lambda: Recipe.default(estimator=Plain(), bands=4), "bands= cannot reach Plain"),
        (lambda: Recipe.default(steps=["lines"], exclude=(0, 1)), "exclude has settings"),
        (lambda: Recipe.default(estimator="rr", sns_mode="ls-ls"), "sns_mode="),
        (lambda: Recipe.from_dict(json.loads('{"steps": [{"name": "os.system"}]}')), "stored step"),
        (lambda: Recipe([repr]).run(mtsift.Recording({"ex": [0.0]}, 1)), "must return a Recording"),
    ],
)
def test_bad_recipes(call, message):
    with pytest.raises(MtsiftError, match=message):
        call()
