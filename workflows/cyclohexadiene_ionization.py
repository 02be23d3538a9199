"""Cyclohexadiene's first ionisation energy at its minimum, by functional and by the way it is computed.

SSR(2,2)'s first strong root stands beside the Kohn-Sham HOMO and the cation's energy above the molecule's,
both from stock PySCF. Run it again to resume. With --quick, H2 stands in for the ring.
"""

from pathlib import Path

from ase import Atoms
from common import points
from common.baselines import homo_and_cation

from ase_reks import SSR, read_geometry
from ase_reks.output import provenance, write_csv

FUNCTIONALS = {"BH&HLYP": "bhandhlyp", "ωPBEh": "lrc_wpbeh", "LC-ωPBE": "lc_wpbe", "Hartree-Fock": "hf"}


def first_root(symbols: list[str], positions: list, xc: str, basis: str, grid: list[int]) -> float:
    atoms = Atoms(symbols, positions)
    roots = SSR(method="SSR(2,2)", xc=xc, basis=basis, grid=grid).get_states(atoms).ionization(0)
    return roots.energies[roots.strengths > 0.2][0]


def main() -> None:
    parser = points.parser(__doc__)
    parser.add_argument("--bases", nargs="+", default=["6-31g*", "6-31+g*"], help="(default: %(default)s)")
    args = parser.parse_args()
    folder = points.output_folder(args, "cyclohexadiene_ionization")
    store, rows = points.Store(folder), []
    atoms, grid = read_geometry(Path(__file__).parent / "cyclohexadiene" / "minimum.xyz"), [50, 194]
    if args.quick:
        atoms, grid, args.bases = Atoms("H2", [(0, 0, 0), (0, 0, 0.74)]), [20, 50], ["6-31g"]
    for basis in args.bases:
        for name, xc in FUNCTIONALS.items():
            job = atoms.get_chemical_symbols(), atoms.positions, xc, basis, grid
            rows.append([name, basis, store(first_root, *job), *store(homo_and_cation, *job)])
    headings = ["functional", "basis", "SSR root (eV)", "Kohn-Sham HOMO (eV)", "cation less molecule (eV)"]
    table = dict(zip(headings, zip(*rows, strict=True), strict=True))
    write_csv(folder / "ionization.csv", table, provenance(None, {"grid": grid, "functionals": FUNCTIONALS}))
    print(f"Wrote ionization.csv in {folder}")


if __name__ == "__main__":
    main()
