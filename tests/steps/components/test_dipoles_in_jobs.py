"""From mixed sources through ICA to their dipoles, with fields that MNE computes."""

import mne
import numpy as np
from scipy.spatial.transform import Rotation

from cohort.methods import head_model
from cohort.methods.head_model import conductors, template
from tests.methods.forward import NAMES, info_at, millimetres, mne_field
from tests.steps.fif_jobs import attempt, error_of, raw_of, run, save

SOURCES = np.array([[-35, -20, 45], [30, -60, 25], [0, 25, 30], [40, -10, 0]]) / 1000
ELECTRODES = np.array([template.standard_electrodes()[name.lower()] for name in NAMES])
STEPS = """
[steps.ica]
n_components = 4
[steps.dipoles]
{}
[steps.quality]
"""


def recording(conductor, names=NAMES, electrodes=ELECTRODES):
    rng = np.random.default_rng(0)
    gain = mne_field(info_at(electrodes), SOURCES, conductor)
    maps = np.einsum("csx,sx->cs", gain, 2e-8 * rng.normal(size=(4, 3)))
    data = maps @ rng.laplace(size=(4, 20000)) + 1e-8 * rng.normal(size=(64, 20000))
    return raw_of(data, 100.0, names)


def misses(study, subject="01"):
    found = study.load("dipoles", subject)["position"].values
    return millimetres(found[:, None], SOURCES).min(axis=0)


def test_one_template_model_serves_standard_and_digitised_caps(tmp_path, client, monkeypatch):
    solved = head_model.solve_bem(template.bem_surfaces(), conductors.BEM_CONDUCTIVITY)
    save(tmp_path, recording(solved), "standard")
    # A smaller and narrower head, turned and shifted in the digitiser's frame.
    on_scalp = np.vstack([template.scalp().cast(ELECTRODES).points, template.fiducials()])
    points = Rotation.from_euler("xz", (8, 30), degrees=True).apply(on_scalp * (0.88, 0.95, 0.92))
    names = [f"lead{number}" for number in range(64)]
    marks = dict(zip(("lpa", "nasion", "rpa"), points[-3:] + 0.1, strict=True))
    montage = mne.channels.make_dig_montage(dict(zip(names, points + 0.1, strict=False)), **marks)
    save(tmp_path, recording(solved, names).set_montage(montage), "digitised")
    solutions = []

    def solved_already(surfaces, conductivity):
        solutions.append(conductivity)
        return solved

    monkeypatch.setattr(conductors, "solve_bem", solved_already)

    study = run(tmp_path, client, STEPS.format(""))

    assert solutions == [(0.33, 0.0041, 0.33)]
    for subject, method in (("standard", "template"), ("digitised", "fiducials")):
        result = study.load("dipoles", subject)
        assert result.attrs["registration"] == method
        assert misses(study, subject).max() < 5
        assert result["residual_variance"].max() < 0.01
    assert study["dipoles"]["position"].attrs["units"] == "m"
    assert study["quality"]["electrode_distance"].sel(recording="digitised") < 0.001


def test_a_users_bem_is_used_with_its_own_conductivities(tmp_path, client):
    # A skull that conducts nearly like the brain, where the usual one puts the sources far off.
    solved = head_model.solve_bem(template.bem_surfaces(2), (0.33, 0.2, 0.33))
    mne.write_bem_solution(tmp_path / "own-bem-sol.fif", solved, verbose="error")
    save(tmp_path, recording(solved))
    own = 'bem = "own-bem-sol.fif"'
    assert misses(run(tmp_path, client, STEPS.format(own))).max() < 2
    other = own + "\nconductivity = [0.33, 0.0041, 0.33]"
    assert misses(run(tmp_path, client, STEPS.format(other))).max() > 10

    study = attempt(tmp_path, client, STEPS.format('bem = "raw/01_raw.fif"'))
    assert "01_raw.fif holds no BEM surfaces" in error_of(study)


def test_spheres_can_be_chosen(tmp_path, client):
    shells = (conductors.SPHERE_RADII, conductors.SPHERE_CONDUCTIVITY)
    centre, radius = template.best_sphere()
    spheres = mne.make_sphere_model(centre, radius, None, *shells, verbose="error")
    # MNE puts electrodes on a BEM's scalp, but not on a sphere's.
    rays = (ELECTRODES - centre) / np.linalg.norm(ELECTRODES - centre, axis=1, keepdims=True)
    save(tmp_path, recording(spheres, electrodes=centre + radius * rays))
    assert misses(run(tmp_path, client, STEPS.format('head_model = "spheres"'))).max() < 3
