"""From a functional's name to what the engine needs to know of it."""

import ctypes
import re
import warnings
from dataclasses import dataclass
from functools import cache

from pyscf.dft import libxc, numint
from pyscf.scf.dispersion import parse_dft

from ase_reks.engine.common import BadInput

# Keys have no punctuation. In libxc "wpbeh" is a bare exchange term; chemists mean the hybrid.
_ALIASES = {
    "bhhlyp": "bhandhlyp",
    "bhlyp": "bhandhlyp",
    "bhandhlyp": "bhandhlyp",
    "wpbeh": "lrc-wpbeh",
    "lrcwpbeh": "lrc-wpbeh",
    "camb3lyp": "camb3lyp",
    "m062x": "m062x",
    "hartreefock": "hf",
    "lda": "svwn",
    "lcwpbe": "lc_wpbe",
    "pbepbe": "pbe",
    "pbe1pbe": "pbe0",
}
_DOUBLE_HYBRID = re.compile(r"b2.{0,2}plyp|dsd|pbe0dh|qidh|xyg|pwpb95|mpw2plyp")
_NEEDS_DISPERSION = re.compile(r"(XC_\w+|SSB)_(D|D3|3C)$")  # libxc has only the other part of these
_HAS_ENERGY = 1  # XC_FLAGS_HAVE_EXC in libxc


@dataclass(frozen=True)
class Functional:
    """Exact exchange is `exchange / r + long_range * erf(omega r) / r`; libxc gives the rest."""

    code: str
    family: str  # HF, LDA, GGA or MGGA
    exchange: float
    long_range: float
    omega: float


def functional_code(name: str) -> str:
    """PySCF's name for a functional that is spelt as chemists do."""
    code = name.strip().lower().replace("ω", "w").replace("omega", "w")
    return _ALIASES.get(re.sub(r"[-_&\s]", "", code), code)


@cache
def find_functional(name: str) -> Functional:
    code = functional_code(name)
    try:
        missing = _unsupported_part(code)
        if missing is None:
            omega, far, near = numint.NumInt().rsh_and_hybrid_coeff(code)
    except (KeyError, ValueError, IndexError, AssertionError, RuntimeError) as error:
        raise BadInput(
            f"unknown functional {name!r}: use a name that PySCF knows, such as 'bhandhlyp' or 'camb3lyp'"
        ) from error
    if missing:
        raise BadInput(
            f"the functional {name!r} is not supported, because it {missing}: use Hartree-Fock, an LDA, "
            "GGA or meta-GGA, or a global or range-separated hybrid of one"
        )
    return Functional(code, libxc.xc_type(code), near, far - near if omega else 0.0, abs(omega))


def _unsupported_part(code: str) -> str | None:
    if _DOUBLE_HYBRID.search(re.sub(r"[-_]", "", code)):
        return "is a double hybrid"
    try:
        with warnings.catch_warnings(action="ignore"):
            dispersion = parse_dft(code)[2]
    except NotImplementedError:
        dispersion = True
    if dispersion:
        return "has a dispersion correction"
    exchange, terms = libxc.parse_xc(code)
    fitted_with_it = {
        n for name, n in libxc.available_libxc_functionals().items() if _NEEDS_DISPERSION.search(name)
    }
    if any(number in fitted_with_it for number, _ in terms):
        return "has a dispersion correction"
    if not terms and not any(exchange):
        return "is empty"
    if libxc.is_nlc(code):
        return "has non-local correlation"
    if libxc.needs_laplacian(code):
        return "needs the Laplacian of the density"
    if not all(_flags(term) & _HAS_ENERGY for term in libxc._get_xc(code).xc_objs):
        return "is a potential without an energy"
    if terms and libxc.max_deriv_order(code) < 2:
        return "has no second derivative in libxc"
    return None


def _flags(term: ctypes.c_void_p) -> int:
    """PySCF does not expose these, and libxc ends the process when asked for an energy that it lacks."""
    get_info = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(("xc_func_get_info", libxc._itrf))
    get_flags = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(("xc_func_info_get_flags", libxc._itrf))
    return get_flags(get_info(term))
