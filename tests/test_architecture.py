"""The layout of docs/architecture.md."""

import ast
import graphlib
from collections import Counter, defaultdict
from pathlib import Path

import pin_motorized

PACKAGE = Path(pin_motorized.__file__).parent
ORDER = [
    "errors moved_modules ros_path_conflicts",
    "cpu_and_memory files scalar_math",
    "c_compiler dataclass_tables",
    "motor",
    "robot.battery",
    "robot.inertia robot.settings",
    "robot.urdf robot.scans",
    "robot.obstacles robot.structure",
    "robot.estimated_motors robot.mounted_inertias robot.numeric_dynamics",
    "robot.collision",
    "robot.proximity robot.default_pose robot.motor_notes",
    "robot.robot_system",
    "robot.wheel_loads robot.tool_kinematics",
    "robot.joint_loads robot.named_values",
    "dynamics nlp",
    "planning.collocation planning.goals planning.time_limit",
    "planning.custom_terms planning.object_goals planning.trajectory",
    "planning.tool_paths",
    "planning.legs",
    "planning.task planning.tool_constraints",
    "planning.query_parts",
    "planning.query",
    "planning.initial_guess planning.verification",
    "planning.preparation",
    "planning.energy planning.gripper_motion",
    "planning.power_use",
    "planning.optimal_control",
    "planning.search",
    "planning.sensitivity",
    "formats",
    "catalogue frontend",
    "simulation validation",
    "design",
    "report study",
    "api",
    "__init__",
    "cli",
    "__main__",
]
RANK = {name: rank for rank, names in enumerate(ORDER) for name in names.split()}
SOURCES = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
TREES = {name: ast.parse(path.read_text()) for name, path in SOURCES.items()}


def imported(module):
    """The modules of ours that it imports, inside functions too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*module.split(".")[: -node.level], *filter(None, [node.module])]
            for alias in node.names:
                yield next(name for end in ([alias.name], [], ["__init__"]) if (name := ".".join(base + end)) in TREES)
        elif isinstance(node, ast.ImportFrom | ast.Import):
            assert "pin_motorized" not in ast.unparse(node), f"{module} must import its own package relatively"


IMPORTS = {module: set(imported(module)) for module in TREES}


def room(module):
    return next(name for name in RANK if f"{module}.".startswith(f"{name}."))


def reached(prefix):
    """The rooms that this one imports, also through others."""
    found, queue = set(), [module for module in IMPORTS if module.startswith(prefix)]
    while queue:
        queue += (new := IMPORTS[queue.pop()] - found)
        found |= new
    return set(map(room, found))


def test_imports_go_one_way():
    pairs = {(room(user), room(used)) for user, each in IMPORTS.items() for used in each}
    assert ("planning.optimal_control", "nlp") in pairs
    assert [(user, used) for user, used in pairs if user != used and RANK[used] >= RANK[user]] == []
    assert reached("nlp") <= {"nlp", "c_compiler", "errors", "files", "cpu_and_memory"}


def test_no_two_top_level_folders_import_each_other():
    folders = defaultdict(set)
    for user, each in IMPORTS.items():
        folders[user.split(".")[0]] |= {used.split(".")[0] for used in each} - {user.split(".")[0]}
    order = list(graphlib.TopologicalSorter(folders).static_order())
    assert order.index("planning") < order.index("formats") < order.index("catalogue")


def test_there_is_no_import_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(IMPORTS)


def test_verification_cannot_reach_what_it_verifies():
    rooms = reached("planning.verification")
    assert "robot.numeric_dynamics" in rooms
    assert rooms.isdisjoint(
        {"planning.initial_guess", "planning.optimal_control", "planning.search", "dynamics", "nlp", "robot.proximity"}
    )


def test_each_folder_is_small_and_says_what_it_is_for():
    assert max(Counter(path.parent for path in SOURCES.values()).values()) <= 14
    assert all(ast.get_docstring(tree) for tree in TREES.values())
    assert all((path.parent / "__init__.py").exists() for path in SOURCES.values())


def test_a_name_of_a_file_or_a_class_has_one_meaning():
    files = Counter(path.stem for path in SOURCES.values() if path.stem != "__init__")
    classes = Counter(node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in (files + classes).items() if count > 1] == []


def test_few_places_touch_another_objects_private_names():
    scripts = [ast.parse(path.read_text()) for path in (Path(__file__).parents[1] / "scripts").rglob("*.py")]
    touched = [
        ast.unparse(node)
        for tree in (*TREES.values(), *scripts)
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__")
    ]
    assert len([text for text in touched if text.rpartition(".")[0] != "self"]) <= 40
