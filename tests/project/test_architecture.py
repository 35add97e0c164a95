"""The package's imports run one way, and only a model's or an engine's own folder knows of it."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import hpvjax
from hpvjax.registry import MODELS

PACKAGE = Path(hpvjax.__file__).parent
LAYERS = [
    "data",
    "registry",
    "schema",
    "_runtime",
    "outcomes",
    "population",
    "disease",
    "programmes",
    "engines",
    "models",
    "calibration",
    "io",
    "analysis",
    "pipeline",
    "report",
    "api",
    "cli",
    "__main__",
    "__init__",
]
QUESTIONS = re.compile(
    r"""
    \bspec\.model\s*(==|!=|in\b)           # which model
    | \.(definition|model)\.network\b      # whether it is the network
    | \bcohort\ is\ (not\ )?None           # whether it follows individual women
    | isinstance\(model,\ (?!Abstract)     # which class, where an interface would do
    """,
    re.VERBOSE,
)


def modules():
    """Each module's path within the package, and its text."""
    return [(path.relative_to(PACKAGE), path.read_text()) for path in PACKAGE.rglob("*.py")]


def imports_of(text):
    """The modules of the package that some code imports, other than for its annotations alone."""
    tree = ast.parse(text)
    guards = [node for node in ast.walk(tree) if isinstance(node, ast.If)]
    guards = [guard for guard in guards if ast.unparse(guard.test) == "TYPE_CHECKING"]
    for_annotations = {node for guard in guards for node in ast.walk(guard)}
    for node in ast.walk(tree):
        is_ours = isinstance(node, ast.ImportFrom) and (node.module or "").startswith("hpvjax")
        if is_ours and node not in for_annotations:
            yield from (f"{node.module}.{alias.name}".split(".")[1:] for alias in node.names)


def is_definition(parts):
    """Definitions hold no JAX and rest on the schema alone, so any layer may read them."""
    return parts[0] in ("engines", "models") and "definition" in parts[2:3]


def run_python(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)


def test_each_layer_imports_only_from_those_before_it():
    upward = []
    for path, text in modules():
        parts = path.with_suffix("").parts
        for imported in imports_of(text):
            if imported[0] not in LAYERS or (is_definition(parts) and is_definition(imported)):
                continue
            if LAYERS.index(imported[0]) > LAYERS.index(parts[0]):
                upward.append(f"{path} imports {'.'.join(imported)}")
    # `Study.from_dict` and `to_dict` are offered on the class, and do their work in `io`.
    assert [line for line in upward if not line.startswith("schema/study.py imports io.")] == []


def test_only_a_definition_or_another_model_imports_from_a_models_folder():
    outsiders = [
        f"{path} imports {'.'.join(imported)}"
        for path, text in modules()
        for imported in imports_of(text)
        if imported[0] == "models" and imported[1] in MODELS
        if path.parts[0] != "models" and path.name != "definition.py"
    ]
    assert outsiders == []


def test_no_code_outside_their_folders_and_the_registry_asks_which_model_or_engine_it_has():
    questions = [
        f"{path}: {line.strip()}"
        for path, text in modules()
        if not (path.parts[0] in ("engines", "models") and len(path.parts) > 2)
        if path.name != "registry.py"
        for line in text.splitlines()
        if QUESTIONS.search(line)
    ]
    assert questions == []


def test_the_registry_needs_no_jax():
    program = (
        "import sys\n"
        "from hpvjax.registry import MODELS, OUTCOMES, TARGETS\n"
        "print(all(map(len, (MODELS, OUTCOMES, TARGETS))), 'jax' in sys.modules)"
    )
    assert run_python(program).stdout == "True False\n"


def test_importing_changes_no_setting_and_makes_no_array():
    program = (
        "import jax, hpvjax, hpvjax.pipeline, hpvjax.report.page\n"
        "[getattr(hpvjax, name) for name in hpvjax.__all__]\n"
        "print(jax.config.jax_enable_x64, len(jax.live_arrays()))"
    )
    assert run_python(program).stdout == "False 0\n"
