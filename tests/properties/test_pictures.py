import numpy as np
import pytest
from geometries import HF, ethylene
from matplotlib.image import imread

from ase_reks import SSR, BadInput


@pytest.mark.parametrize("orbitals", ["active", "natural", "ionization"])
def test_both_phases_are_drawn_and_nothing_is_overwritten(tmp_path, orbitals):
    states, path = SSR(**HF).get_states(ethylene()), tmp_path / "orbitals.png"
    red, _, blue = np.moveaxis(imread(states.plot_orbitals(path, orbitals=orbitals))[..., :3], 2, 0)
    assert (red > blue + 0.2).mean() > 0.03 and (blue > red + 0.2).mean() > 0.03
    with pytest.raises(FileExistsError):
        states.plot_orbitals(path)
    with pytest.raises(BadInput, match="ends in .png"):
        states.plot_orbitals(tmp_path / "orbitals.xyz")
