from pathlib import Path

import pytest

CHEAP = "--xc hf --basis sto-3g --no-density-fit --select none -n 1"


def test_turbomole_s_diatomic_has_its_one_mode(command):
    Path("coord").write_text("$coord\n 0 0 0 h\n 0 0 1.3467 h\n$end\n")
    assert command(f"sample coord {CHEAP}")["wavenumbers"] == pytest.approx([5461], abs=1)
