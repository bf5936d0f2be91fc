"""`mtsift.aurora` and `Spectra.read`, beside aurora itself."""

import shutil

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mtsift

pytestmark = pytest.mark.filterwarnings("ignore")
CASE = mtsift.simulate.survey(samples=40_000, remotes=1, seed=3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("aurora")
    for name, own in (("local", CASE.local), ("remote", CASE.remotes[0])):
        series = {channel: own[channel] for channel in own.channels}
        mtsift.Recording(series, 1, "2024-01-01", name).write(folder / f"{name}.h5")
    return folder


def dataset_of(folder, *names):
    pytest.importorskip("aurora")
    from mth5.processing import KernelDataset, RunSummary

    summary, dataset = RunSummary(), KernelDataset()
    summary.from_mth5s([folder / f"{name}.h5" for name in names])
    dataset.from_run_summary(summary, *names)
    return dataset


@pytest.fixture(scope="module")
def aurora_run(folder, tmp_path_factory):
    """Its result, and its copy of the local file, in which it has stored its coefficients."""
    copy = shutil.copytree(folder, tmp_path_factory.mktemp("copy"), dirs_exist_ok=True)
    dataset = dataset_of(copy, "local")
    from aurora.config.config_creator import ConfigCreator
    from aurora.pipelines.process_mth5 import process_mth5

    config = ConfigCreator().create_from_kernel_dataset(dataset)
    for level in config.decimations:
        level.save_fcs, level.save_fcs_type = True, "h5"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(copy)
        return process_mth5(config, dataset, units="MT", show_plot=False), copy / "local.h5"


def misfit(periods, z):
    scored = (periods > 5) & (periods < 100)
    assert scored.sum() > 5
    true = CASE.truth(periods[scored]).z
    squares = np.abs(z[scored] - true) ** 2 / np.abs(np.linalg.det(true))[:, None, None]
    return np.sqrt(squares.mean())


def test_the_call_gives_auroras_kind_of_result_and_is_as_near_the_truth(folder, aurora_run):
    theirs, ours = aurora_run[0], mtsift.aurora.process(dataset_of(folder, "local", "remote"))
    assert type(ours) is type(theirs)
    assert ours.station == theirs.station
    assert ours.has_tipper()
    assert ours.station_metadata.transfer_function.remote_references == ["remote"]
    their_misfit = misfit(theirs.period, theirs.impedance.values)
    assert misfit(ours.period, ours.impedance.values) < their_misfit < 0.06


def test_only_the_times_of_the_dataset_count(folder):
    dataset = dataset_of(folder, "local")
    dataset.df["end"] = dataset.df.start + np.timedelta64(9999, "s")
    ours = mtsift.aurora.process(dataset)
    series = {name: CASE.local[name][:10_000] for name in CASE.local.channels}
    expected = mtsift.process(mtsift.Recording(series, 1))
    assert_allclose(ours.impedance.values[:5], expected.z[:5], atol=1e-3)


def test_something_else_is_refused():
    with pytest.raises(mtsift.MtsiftError, match="KernelDataset"):
        mtsift.aurora.process("local.h5")


def test_the_coefficients_that_aurora_stored_give_the_truth(aurora_run):
    tf = mtsift.SingleSite().fit(mtsift.Spectra.read(aurora_run[1], "local"))
    assert misfit(tf.periods, tf.z) < 0.03


def test_a_remotes_stored_coefficients_meet_the_local_ones_in_time(aurora_run, tmp_path):
    path = shutil.copy(aurora_run[1], tmp_path)
    with h5py.File(path, "r+") as file:
        stations = file["Experiment/Surveys/survey/Stations"]
        stations.copy("local", "twin")
        stations["twin"].attrs["id"] = "twin"
        # The twin's coefficients begin ten windows later.
        for run in stations["twin/Fourier_Coefficients"].values():
            for level in run.values():
                for name in [name for name, own in level.items() if own.ndim == 2]:
                    values, stated = level[name][10:], dict(level[name].attrs)
                    late = np.timedelta64(round(10 * stated["sample_rate_window_step"]), "s")
                    start = np.datetime64(stated["time_period.start"][:19]) + late
                    del level[name]
                    level[name] = values
                    level[name].attrs.update(stated | {"time_period.start": str(start)})
    tf = mtsift.RemoteReference().fit(mtsift.Spectra.read(path, "local", "twin"))
    assert misfit(tf.periods, tf.z) < 0.03


def test_a_file_with_no_coefficients_is_refused(folder):
    with pytest.raises(mtsift.MtsiftError, match="no Fourier coefficients"):
        mtsift.Spectra.read(folder / "local.h5", "local")
