import ast
import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("folder", ["workflows", "examples"])
def test_scripts_need_only_the_installed_packages_public_names(folder):
    for path in (ROOT / folder).rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        assert "sys.path" not in text, path
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("ase_reks"):
                public = getattr(importlib.import_module(node.module), "__all__", ())
                assert {alias.name for alias in node.names} <= set(public), (path, node.module)
