import ast
import subprocess
import sys
from pathlib import Path

import hpvjax

LAYERS = [
    *(
        "spec",
        "runtime",
        "hardware",
        "reverse",
        "matrices",
        "population",
        "disease",
        "programmes",
        "engines",
        "models",
    ),
    *("calibration", "analysis", "io", "report", "workflow", "api", "cli", "__main__", "__init__"),
]


def run_python(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)


def test_each_layer_imports_only_from_those_before_it():
    root = Path(hpvjax.__file__).parent
    for path in root.rglob("*.py"):
        layer = LAYERS.index(path.relative_to(root).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("hpvjax."):
                assert LAYERS.index(node.module.split(".")[1]) <= layer, (path, node.module)


def test_importing_changes_no_setting_and_makes_no_array():
    program = (
        "import jax, hpvjax, hpvjax.workflow.network, hpvjax.report.page\n"
        "[getattr(hpvjax, name) for name in hpvjax.__all__]\n"
        "print(jax.config.jax_enable_x64, len(jax.live_arrays()))"
    )
    assert run_python(program).stdout == "False 0\n"
