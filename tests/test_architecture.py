import ast
from pathlib import Path

import pin_motorized

PACKAGE = Path(pin_motorized.__file__).parent
LAYERS = [
    {"errors"},
    {"files", "scalars"},
    {"records"},
    {"motor"},
    {"robot"},
    {"dynamics"},
    {"nlp"},
    {"planning"},
    {"simulation", "validation"},
    {"design"},
    {"report"},
    {"study"},
    {"designing"},
    {"__init__"},
    {"cli"},
    {"__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def imports():
    """Pairs of a top-level part and another that it imports, inside functions too."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]:
                    yield parts[0], name if name in RANK else "__init__"
            elif isinstance(node, ast.ImportFrom | ast.Import):
                assert "pin_motorized" not in ast.unparse(node), f"{path} must import its own package relatively"


def test_imports_go_one_way():
    pairs = set(imports())
    assert ("planning", "nlp") in pairs
    assert [(user, used) for user, used in pairs if RANK[used] >= RANK[user]] == []
    assert {used for user, used in pairs if user == "nlp"} <= {"errors", "files"}
