import numpy as np
import pytest
from pyscf import gto

from ase_reks.engine.terms.xc.functions import evaluate


@pytest.mark.parametrize("deriv", [0, 1, 2])
@pytest.mark.parametrize("cart", [False, True])
def test_they_are_pyscfs(cart, deriv):
    mol = gto.M(
        atom="O 0 0 0; H 0.9 0.1 0.2; H -0.3 0.9 0", basis={"O": "cc-pvqz", "H": "6-31g**"}, cart=cart
    )
    points = np.random.default_rng(0).normal(size=(50, 3)) * np.geomspace(0.01, 5, 50)[:, None]
    expected = mol.eval_gto(f"GTOval_{'cart' if cart else 'sph'}_deriv{deriv}", points).reshape(
        -1, 50, mol.nao
    )
    found = evaluate(mol, np.arange(mol.nbas), points, np.empty((len(expected), mol.nao, 50)))
    assert found == pytest.approx(expected.swapaxes(1, 2), rel=1e-11, abs=1e-12)
