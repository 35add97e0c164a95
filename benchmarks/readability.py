"""Count some signs of readable code in a package, as a guide and not as a target.

    python benchmarks/readability.py [FOLDER ...]

By default it reads hpvjax. Give other packages' folders to compare with them.
"""

import ast
import io
import re
import statistics
import sys
import tokenize
from pathlib import Path

FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
DOCUMENTS_ARGUMENTS = re.compile(r"Args:|Arguments|Parameters\n|:param ")
SEQUENCES = (ast.List, ast.Tuple, ast.JoinedStr)
CONDITIONS = (ast.Compare, ast.BoolOp)


def takes_arguments(function):
    arguments = function.args
    names = [one.arg for one in (*arguments.posonlyargs, *arguments.args, *arguments.kwonlyargs)]
    return bool(set(names) - {"self", "cls"})


def is_parallel_assignment(node):
    """Whether a statement has the form `a, b = x, y`."""
    is_assignment = isinstance(node, ast.Assign)
    return is_assignment and all(
        isinstance(side, ast.Tuple) for side in (node.targets[0], node.value)
    )


def is_sequence_times_condition(node):
    """Whether a text or a list is multiplied by a comparison, or by `bool(...)`."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)):
        return False
    is_text = isinstance(node.left, ast.Constant) and isinstance(node.left.value, str)
    is_condition = isinstance(node.right, CONDITIONS) or ast.unparse(node.right).startswith("bool(")
    return (is_text or isinstance(node.left, SEQUENCES)) and is_condition


def measure(package):
    texts = [path.read_text("utf-8") for path in Path(package).rglob("*.py")]
    nodes = [node for text in texts for node in ast.walk(ast.parse(text))]
    tokens = [
        token for text in texts for token in tokenize.generate_tokens(io.StringIO(text).readline)
    ]
    lines = sum(len(text.splitlines()) for text in texts)
    definitions = [node for node in nodes if isinstance(node, (*FUNCTIONS, ast.ClassDef))]
    docstrings = [text for text in map(ast.get_docstring, definitions) if text]
    public = [node for node in definitions if not node.name.startswith("_")]
    with_arguments = [node for node in public if isinstance(node, FUNCTIONS)]
    with_arguments = list(filter(takes_arguments, with_arguments))
    documented = [DOCUMENTS_ARGUMENTS.search(ast.get_docstring(f) or "") for f in with_arguments]
    comments = sum(token.type == tokenize.COMMENT for token in tokens)
    return {
        "Lines": f"{lines:,}",
        "Median words in a docstring": statistics.median(len(text.split()) for text in docstrings),
        "Public functions whose arguments are documented": (
            f"{sum(map(bool, documented)) / len(documented):.0%}"
        ),
        "Comment lines in 1,000": round(1000 * comments / lines, 1),
        "`a, b = x, y` in 1,000 lines": round(
            1000 * sum(map(is_parallel_assignment, nodes)) / lines, 1
        ),
        "A text or list times a condition": sum(map(is_sequence_times_condition, nodes)),
    }


if __name__ == "__main__":
    for folder in sys.argv[1:] or [Path(__file__).parent.parent / "hpvjax"]:
        print(folder)
        for name, value in measure(folder).items():
            print(f"  {name}: {value}")
