"""One stray, cut or missing file costs only its own samples, and the loss is told."""

import functools
import re
import shutil
from dataclasses import dataclass

import logger_files
import numpy as np
import phoenix_folder
import pytest
from support import quietly
from writers import START

from mtsift import MtsiftWarning, read


@dataclass
class Layout:
    """`files` are one channel's in order, each a header and then records of so many bytes."""

    write: object
    files: str
    header: int
    record: int
    # Whether other files, or its own header, show how long the last one was.
    has_witness: bool = True


def long_phoenix(survey):
    return phoenix_folder.write(survey, "101", 1000, 12, 1024)


LAYOUTS = {
    "phoenix": Layout(long_phoenix, "1/*.td_150", 128, 4),
    "phoenix_bursts": Layout(long_phoenix, "2/*.td_24k", 128, 32 + 4096),
    "phoenix_native": Layout(logger_files.phoenix_native, "1/*.bin", 128, 64),
    "mtu5a": Layout(logger_files.mtu5a, "*.TS4", 0, 32 + 15 * 150),
    "mtu5a_continuous": Layout(logger_files.mtu5a, "*.TS5", 0, 32 + 15 * 15),
    "ats": Layout(logger_files.metronix, "*/Hy.ats", 1024, 4),
    "atss": Layout(logger_files.metronix_atss, "*/*TEy*.atss", 0, 8),
    "zonge": Layout(logger_files.zonge, "*256_EX.Z3D", 2048, 64 + 1024),
    "earth_data": Layout(logger_files.earth_data, "076/*.EX", 0, 0),
    "miniseed": Layout(logger_files.miniseed, "*BQ1*", 0, 512),
    "lemi423": Layout(
        functools.partial(logger_files.lemi423, files=4), "*[1-9]?0.B423", 1024, 30, False
    ),
    "lemi424": Layout(logger_files.lemi424, "*.TXT", 0, 0, False),
    "orange_box": Layout(logger_files.orange_box, "*.BIN", 40, 21, False),
}
LOSSES = ("missing", "empty", "header", "record", "edge", "zeros")


@pytest.fixture(scope="module", params=LAYOUTS)
def sound(request, tmp_path_factory):
    layout = LAYOUTS[request.param]
    survey = tmp_path_factory.mktemp("survey")
    folder = layout.write(survey)
    return layout, survey, folder.relative_to(survey), samples_of(read(folder))


def samples_of(station):
    """By channel and rate, the values and their numbers since the survey's start."""
    parts = {}
    for run in station.runs:
        first = round((run.start - START) / np.timedelta64(1, "s") * run.sample_rate)
        for name in run.channels:
            held = np.flatnonzero(np.isfinite(run[name]))
            parts.setdefault((name, run.sample_rate), []).append([first + held, run[name][held]])
    return {key: np.concatenate(listed, axis=1) for key, listed in parts.items()}


def lost_samples(before, after):
    """Their count by channel and rate. All that is left must be as it was."""
    assert set(after) <= set(before)
    lost = {}
    for key, (numbers, values) in before.items():
        left, kept = after.get(key, np.empty((2, 0)))
        assert np.isin(left, numbers).all()
        np.testing.assert_array_equal(kept, values[np.isin(numbers, left)])
        lost[key] = len(numbers) - len(left)
    return lost


def damage(path, how, layout, random):
    content = path.read_bytes()
    at = int(len(content) * random.uniform(0.3, 0.6))
    if layout.record:
        edge = at - (at - layout.header) % layout.record
    else:
        edge = content.index(b"\n", at) + 1
    within = edge + random.integers(1, layout.record or 10)
    path.unlink()
    if how != "missing":
        kept = {"empty": 0, "header": min(layout.header // 2 or 5, 300), "edge": edge}.get(
            how, within
        )
        path.write_bytes(content[:kept].ljust(len(content) * (how == "zeros"), b"\0"))
    return (edge - layout.header) / (len(content) - layout.header) if how in LOSSES[3:] else 0


@pytest.mark.parametrize("how", LOSSES)
def test_a_loss_costs_only_its_own_samples_and_is_told(how, sound, tmp_path):
    layout, survey, inside, before = sound
    files = sorted((survey / inside).glob(layout.files))
    for place in sorted({len(files) // 2 - (len(files) == 2), len(files) - 1}):
        folder = shutil.copytree(survey, tmp_path / str(place)) / inside
        path = folder / files[place].relative_to(survey / inside)
        with quietly():
            held = {key: part.shape[1] for key, part in samples_of(read(path)).items()}
            share = damage(path, how, layout, np.random.default_rng([place, LOSSES.index(how)]))
            station = read(folder)
        lost = lost_samples(before, samples_of(station))
        assert sum(lost.values()) > 0
        assert all(count <= (1.01 - share) * held.get(key, 0) for key, count in lost.items())
        said = " ".join(station.warnings)
        is_last = place == len(files) - 1
        if is_last and not layout.has_witness and how in ("missing", "edge"):
            continue  # a recording may as well have ended there
        has_time = re.search(r"2024-03-1\dT\d\d:\d\d", said)
        has_channels = all(
            name in said for (name, _), n in lost.items() if n and name in logger_files.NAMES
        )
        is_whole_file = not share and len(held) > 1 and path.name in said
        assert (has_time and has_channels) or is_whole_file, said


@pytest.mark.parametrize("kind", ["garbage", "copy", "backup"])
def test_a_stray_costs_nothing(kind, sound, tmp_path):
    layout, survey, inside, before = sound
    folder = shutil.copytree(survey, tmp_path / "a") / inside
    path = max(folder.glob(layout.files))
    stray = path.with_name(f"Copy of {path.name}")
    if kind == "garbage":
        stray.write_bytes(np.random.default_rng(0).bytes(40_000))
    else:
        shutil.copy(path, stray if kind == "copy" else logger_files.made(path.parent / "old"))
    with quietly():
        station = read(folder)
    assert not any(lost_samples(before, samples_of(station)).values())
    assert kind != "garbage" or stray.name in " ".join((*station.warnings, *station.steps))


@pytest.mark.parametrize(
    ("logger", "pattern", "name", "old", "new"),
    [
        ("lemi423", "*160.B423", "1610504160.B423", b"#0036", b"#0041"),
        ("zonge", "*256_EX.Z3D", "mt02_256_EX.Z3D", b"XYZ0=01", b"XYZ0=02"),
        ("earth_data", "076/*0100.EX", "BP07_240316120100.EX", b"", b""),
        ("miniseed", "*BQ1*", "other.mseed", b"S1   ", b"S2   "),
        ("orange_box", "*001.BIN", "HFM4-001.BIN", b"", b""),
        ("mtu5a", "*.TS5", "1690C17A.TS5", b"", b""),
    ],
)
def test_a_file_of_another_station_is_left_out(logger, pattern, name, old, new, tmp_path):
    folder = getattr(logger_files, logger)(tmp_path)
    before = samples_of(read(folder))
    (path,) = folder.glob(pattern)
    path.with_name(name).write_bytes(path.read_bytes().replace(old, new))
    with pytest.warns(MtsiftWarning, match=f"{name} is left out"):
        assert not any(lost_samples(before, samples_of(read(folder))).values())


@pytest.mark.parametrize(
    ("logger", "gone", "words"),
    [
        (long_phoenix, "*/*2.td_24k", r"no channel has the file .*2.td_24k.*12:06:00"),
        (long_phoenix, "3/*", "H3 was switched on"),
        (logger_files.earth_data, "076/*0100.*", "12:01:00Z to 2024-03-16T12:02:00Z"),
        (logger_files.metronix_atss, "run_001/*THz*.json", "header .*json is missing"),
    ],
)
def test_other_losses_are_told(logger, gone, words, tmp_path):
    folder = logger(tmp_path)
    if logger is logger_files.earth_data:
        (folder / "076/recorder.ini").write_text("channel_0_samplerate=100")
    before = samples_of(read(folder))
    for path in list(folder.glob(gone)):
        path.unlink()
    with quietly():
        station = read(folder)
    assert any(lost_samples(before, samples_of(station)).values())
    assert re.search(words, " ".join(station.warnings))


@pytest.mark.parametrize("how", ["record", "zeros"])
def test_a_nims_file_is_read_as_far_as_it_was_written(how, tmp_path):
    folder = logger_files.nims(tmp_path)
    before = samples_of(read(folder))
    path = folder / "DATA.BIN"
    share = damage(
        path, how, Layout(None, "", path.stat().st_size % 131, 131), np.random.default_rng(0)
    )
    with pytest.warns(MtsiftWarning, match="DATA.BIN.*ex, ey stop at 2024"):
        lost = lost_samples(before, samples_of(read(folder)))
    assert lost["ex", 8] == pytest.approx((1 - share) * 12_000, abs=24)
