import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cohort.errors import DataError
from cohort.methods.components.dipoles import fit_dipoles
from cohort.methods.head_model import (
    bem_model,
    conductors,
    lead_field,
    register_electrodes,
    solve_bem,
    sphere_model,
    template,
)
from tests.methods.forward import MNI_IS_HEAD, NAMES, cap, info_at, millimetres, mne_field


@pytest.fixture(scope="module")
def solved():
    return solve_bem(template.bem_surfaces(), conductors.BEM_CONDUCTIVITY)


@pytest.fixture(scope="module")
def model(solved):
    return bem_model(solved)


@pytest.fixture(scope="module")
def electrodes(model):
    return register_electrodes(model, cap("colin27_1005")[0], NAMES, "colin27_1005").positions


def planted(model, count, seed=0):
    """Sources off the grid, from the middle of the brain to just under its surface."""
    rng = np.random.default_rng(seed)
    rays = rng.normal(size=(count, 3))
    rays[:, 2] = np.abs(rays[:, 2]) - 0.3
    edge = conductors.surface_of(model, "brain").cast(model["centre"] + rays).points
    sources = model["centre"] + (edge - model["centre"]) * rng.uniform(0.2, 0.95, (count, 1))
    return sources, rng.normal(size=(count, 3)) * 1e-8


def test_bem_lead_field_equals_mnes(solved, model, electrodes):
    sources, _ = planted(model, 20)
    expected = mne_field(info_at(electrodes), sources, solved)
    scale = np.abs(expected).max()
    np.testing.assert_allclose(lead_field(model, electrodes, sources), expected, atol=1e-3 * scale)
    on_grid = lead_field(model, electrodes, model["grid"][::100])
    np.testing.assert_allclose(lead_field(model, electrodes)[:, ::100], on_grid, atol=1e-4 * scale)


def test_spheres_agree_with_mnes_closed_form():
    spheres = sphere_model()
    centre, radius = template.best_sphere()
    electrodes = register_electrodes(spheres, cap("biosemi64")[0], NAMES, "biosemi64").positions
    conductor = mne.make_sphere_model(
        centre, radius, None, conductors.SPHERE_RADII, (0.33, 1.0, 0.0042, 0.33), verbose="error"
    )
    sources, moments = planted(spheres, 30)
    expected = mne_field(info_at(electrodes), sources, conductor)
    error = np.linalg.norm(lead_field(spheres, electrodes, sources) - expected, axis=(0, 2))
    assert (error / np.linalg.norm(expected, axis=(0, 2))).max() < 0.04
    found = fit_dipoles(spheres, electrodes, np.einsum("csx,sx->cs", expected, moments))
    assert millimetres(found.position, sources).max() < 2


def test_dipoles_simulated_by_mne_are_found_in_noise(solved, model, electrodes):
    sources, moments = planted(model, 60)
    info = mne.create_info(NAMES, 100.0, "eeg").set_montage("colin27_1005")
    to_head = mne.transforms.invert_transform(mne.read_trans(template.HEAD_TO_MNI))
    gain = mne_field(info, sources, solved, "fsaverage")
    maps = np.einsum("csx,sx->cs", gain, moments @ to_head["trans"][:3, :3].T)
    maps += np.random.default_rng(1).normal(size=maps.shape) * 0.05 * maps.std(axis=0)
    found = fit_dipoles(model, electrodes, maps - maps[0])
    assert millimetres(found.position, sources).max() < 5
    assert np.median(found.residual_variance) == pytest.approx(0.05**2, rel=0.3)
    misses = np.linalg.norm(found.moment - moments, axis=1) / np.linalg.norm(moments, axis=1)
    assert misses.max() < 0.1


def test_real_components_agree_with_mne_fit_dipole(shared_data, solved, model):
    file = shared_data / "eeglab" / "eeglab_data_epochs_ica.set"
    ica = mne.preprocessing.read_ica_eeglab(file, verbose="error")
    eeg = [index for index, name in enumerate(ica.ch_names) if not name.startswith("EOG")]
    positions = np.array([ica.info["chs"][index]["loc"][:3] for index in eeg])
    registered = register_electrodes(model, positions, [ica.ch_names[i] for i in eeg], "file")
    maps = ica.get_components()[eeg]
    maps = maps / maps.std(axis=0) * 1e-6
    ours = fit_dipoles(model, registered.positions, maps)

    evoked = mne.EvokedArray(maps, info_at(registered.positions), verbose="error")
    evoked.set_eeg_reference(projection=True, verbose="error")
    noise = mne.make_ad_hoc_cov(evoked.info, verbose="error")
    theirs, _ = mne.fit_dipole(evoked, noise, solved, MNI_IS_HEAD, verbose="error")
    their_variance = 1 - theirs.gof / 100
    dipolar = (their_variance < 0.15) & ~ours.at_boundary
    assert dipolar.sum() >= 12
    assert millimetres(ours.position, theirs.pos)[dipolar].max() < 1
    np.testing.assert_allclose(ours.residual_variance[dipolar], their_variance[dipolar], atol=1e-3)
    # MNE keeps its distance from the skull's vertices only, and slips out between them.
    allowed = conductors.surface_of(model, "brain").height(theirs.pos) < 0
    assert (ours.residual_variance < their_variance + 1e-3)[allowed].all()


def test_a_source_outside_the_brain_ends_at_its_boundary(model, electrodes):
    offsets = electrodes - (0.03, 0.075, -0.03)  # an eye
    blink = offsets[:, 1] / np.linalg.norm(offsets, axis=1) ** 3
    brain = lead_field(model, electrodes, [[0.0, -0.05, 0.04]])[:, 0, 2]
    found = fit_dipoles(model, electrodes, np.column_stack([blink, brain]))
    assert found.at_boundary.tolist() == [True, False]
    assert template.inner_skull().height(found.position).max() < -0.004


def test_maps_that_say_nothing_get_no_dipole(model, electrodes):
    maps = np.ones((64, 4))
    maps[:, 1], maps[5, 2], maps[:, 3] = electrodes[:, 0], np.nan, 0
    found = fit_dipoles(model, electrodes, maps)
    assert np.isnan(found.residual_variance).tolist() == [True, False, True, True]
    assert np.isnan(fit_dipoles(model, electrodes, maps[:, :1]).position).all()


def test_a_digitised_head_of_another_size_and_shape_is_registered(model, electrodes):
    marks = template.fiducials()
    shaped = np.vstack([electrodes, marks]) * (0.86, 0.95, 0.9)
    measured = Rotation.from_euler("xyz", (9, -4, 6), degrees=True).apply(shaped) + 0.02
    measured[:-3] += np.random.default_rng(0).normal(size=(64, 3)) * 0.001
    names = [f"E{number}" for number in range(64)]
    registered = register_electrodes(model, measured[:-3], names, "digitised", measured[-3:])
    assert registered.method == "fiducials"
    assert millimetres(registered.positions, electrodes).mean() < 2.5
    sources, moments = planted(model, 20)
    maps = np.einsum("csx,sx->cs", lead_field(model, electrodes, sources), moments)
    assert millimetres(fit_dipoles(model, registered.positions, maps).position, sources).max() < 5


def test_idealised_positions_are_registered_by_name_however_they_are_turned(model, electrodes):
    turned = Rotation.from_euler("z", 90, degrees=True).apply(cap("biosemi64")[0])
    registered = register_electrodes(model, turned, NAMES, "file")
    assert registered.method == "names"
    assert np.median(millimetres(registered.positions, electrodes)) < 6


def test_positions_alone_are_put_on_the_scalp(model, electrodes):
    names = [f"E{number}" for number in range(64)]
    shifted = cap("colin27_1005")[0] * 0.9 - (0, 0, 0.04)
    registered = register_electrodes(model, shifted, names, "file")
    assert registered.method == "surface"
    assert np.median(millimetres(registered.positions, electrodes)) < 12


def test_numbered_channels_that_look_like_1005_names_are_not_taken_for_them(model):
    names = tuple(mne.channels.make_standard_montage("biosemi128").ch_names)
    positions, marks = cap("biosemi128", names)
    assert register_electrodes(model, positions, names, "biosemi128", marks).method == "fiducials"


def test_unusable_electrodes_are_refused(model, electrodes):
    positions, marks = cap("biosemi64")
    numbered = [f"E{number}" for number in range(64)]
    with pytest.raises(DataError, match="left and right are swapped"):
        register_electrodes(model, positions * (-1, 1, 1), NAMES, "file")
    with pytest.raises(DataError, match="no position: Fp1"):
        register_electrodes(model, np.vstack([[np.nan] * 3, positions[1:]]), NAMES, "file")
    with pytest.raises(DataError, match="do not fit a head"):
        register_electrodes(model, positions, numbered, "digitised", marks[::-1])
    with pytest.raises(DataError, match="do not fit a head"):
        scattered = np.random.default_rng(0).normal(size=(64, 3)) * 0.05
        register_electrodes(model, scattered, numbered, "file")
    with pytest.raises(DataError, match="at least 8 EEG channels"):
        fit_dipoles(model, electrodes[:5], np.eye(5))


def test_a_bem_that_cannot_give_mni_positions_is_refused():
    surfaces = template.bem_surfaces(1)
    with pytest.raises(DataError, match="three layers"):
        solve_bem(surfaces[2:])
    with pytest.raises(DataError, match="MNI coordinates"):
        solve_bem([layer | {"rr": layer["rr"] + 0.03} for layer in surfaces])
