import numpy as np
import pytest
from dynamics_models import IonizableStates, Triatomic, triatomic

from ase_reks.dynamics import plot_hop_orbitals, read_ensemble, run_ensemble
from ase_reks.dynamics.runs.store import Store


def test_each_hop_is_drawn_from_its_own_solution(tmp_path, monkeypatch):
    run_ensemble(
        [triatomic(0)], Triatomic(state=1), tmp_path / "run", steps=20, snapshot_interval=7, executor=1
    )
    ensemble = read_ensemble(tmp_path / "run")
    steps = [event.step for event in ensemble.trajectories[0].events if event.kind == "hop"]

    def drawn(calc=None, **options):
        paths = plot_hop_orbitals(ensemble, calc or Triatomic(), tmp_path / "pictures", executor=1, **options)
        assert list(paths) == [(0, step) for step in steps]
        return np.array([np.loadtxt(path) for path in paths.values()])

    with pytest.raises(ValueError, match="offer `plot_orbitals`"):
        drawn()
    monkeypatch.setattr(
        IonizableStates, "plot_orbitals", lambda states, path, **_: np.savetxt(path, states.energies), False
    )
    assert steps[0] % 7 and drawn() == pytest.approx(ensemble.trajectories[0].energies[steps])
    with pytest.raises(FileExistsError):
        drawn()
    with pytest.raises(ValueError, match="not the ensemble's"):
        drawn(Triatomic(basis="other"), overwrite=True)
    Store(ensemble.folder, 0).snapshot_path(steps[0]).unlink()  # as in older runs
    assert drawn(overwrite=True) == pytest.approx(ensemble.trajectories[0].energies[steps], abs=1e-6)
