"""What a snapshot depends on besides its configuration: some libraries, and the engine's code."""

import ast
from collections.abc import Iterator
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from platform import python_version_tuple

_LIBRARIES = "river", "scikit-learn", "lightgbm", "numpy"
# Learners and remedies are imported by name, so no import statement leads to them.
_ENTRY_POINTS = "ensemble/log/entries.py", "ensemble/learners/*.py", "ensemble/remedies/*.py"


@cache
def library_versions() -> dict[str, str]:
    """River's pickles break between its releases, and so may ours."""
    return {
        "python": ".".join(python_version_tuple()[:2]),
        "modeshift": f"engine {engine_digest(Path(str(files('ensemble'))).parent)}",
        **{name: version(name) for name in _LIBRARIES},
    }


def engine_digest(root: Path) -> str:
    """Of the code that the engine can reach. Comments, layout and annotations do not count."""
    waiting = [path for pattern in _ENTRY_POINTS for path in root.glob(pattern)]
    code: dict[Path, str] = {}
    while waiting:
        if (path := waiting.pop()) not in code:
            tree = ast.parse(path.read_bytes())
            waiting += _imported_by(tree, root)
            code[path] = ast.dump(_Behaviour().visit(tree))
    named = (f"{path.relative_to(root)} {code[path]}" for path in sorted(code))
    return sha256("\n".join(named).encode()).hexdigest()[:12]


def _imported_by(tree: ast.Module, root: Path) -> Iterator[Path]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            home = getattr(node, "module", None)
            for name in [home, *(f"{home}.{a.name}" if home else a.name for a in node.names)]:
                if name and name.partition(".")[0] in ("ensemble", "drift"):
                    path = root.joinpath(*name.split("."))
                    yield from filter(Path.is_file, (path.with_suffix(".py"), path / "__init__.py"))


class _Behaviour(ast.NodeTransformer):
    """Takes out what cannot change how the code runs."""

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else node

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(node.arg)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        node.annotation = ast.Constant(None)
        return node
