from types import SimpleNamespace

import mne
import numpy as np
import pytest

from cohort import schema
from cohort.errors import DataError
from cohort.methods.head_model import conductors, template
from cohort.simulate import head, simulate_recording
from cohort.steps.components.dipoles import Dipoles, dipoles

UNSHARED = SimpleNamespace(shared=lambda identity, build: build())


@pytest.fixture(scope="module")
def planted():
    """An ICA that holds the true maps of simulated brain sources, and their positions."""
    truth = simulate_recording(duration=20, sfreq=100, n_sources=4, bad_segments=0)
    brain = (truth.sources["kind"] == "brain").to_numpy()
    signal = schema.make_signal(truth.data, truth.sfreq, truth.channels, montage=head.MONTAGE)
    places = {
        f"channel_{axis}": ("channel", values)
        for axis, values in zip("xyz", truth.positions.T, strict=True)
    }
    ica = signal.assign(mixing=(("channel", "component"), truth.maps[:, brain]))
    ica = ica.assign_coords(places | {"component": np.arange(brain.sum())})
    return ica, truth.sources[["x", "y", "z"]].to_numpy()[brain]


def test_sources_are_located_in_the_simulators_own_shells(planted, monkeypatch):
    ica, positions = planted
    monkeypatch.setattr(conductors, "SPHERE_RADII", head.RADII)
    params = Dipoles(head_model="spheres", conductivity=head.CONDUCTIVITIES)
    errors = np.linalg.norm(dipoles(ica, params, UNSHARED)["position"].values - positions, axis=1)
    assert errors.max() < 0.002


def test_a_users_own_bem_is_used(planted, tmp_path):
    ica, found = planted[0], []
    for scale in (1, 0.8):
        layers = zip(template.bem_surfaces(2), (0.3, 0.006, 0.3), strict=True)
        file = tmp_path / f"{scale}-bem.fif"
        scaled = [layer | {"rr": layer["rr"] * scale, "sigma": sigma} for layer, sigma in layers]
        mne.write_bem_surfaces(file, scaled)
        found.append(dipoles(ica, Dipoles(bem=file), UNSHARED)["position"].values)
    whole, shrunk = np.linalg.norm(found, axis=2)
    assert np.median(shrunk / whole) == pytest.approx(0.8, abs=0.05)
    (tmp_path / "text.fif").write_text("no BEM")
    with pytest.raises(DataError, match="no BEM surfaces"):
        dipoles(ica, Dipoles(bem=tmp_path / "text.fif"), UNSHARED)
