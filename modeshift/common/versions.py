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
_NO_EFFECT = {"annotation", "returns", "ctx", "type_comment", "kind"}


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
            imports: list[ast.Import | ast.ImportFrom] = []
            code[path] = _behaviour(ast.parse(path.read_bytes()), imports)
            waiting += (module for each in imports for module in _modules(each, root))
    named = (f"{path.relative_to(root)} {code[path]}" for path in sorted(code))
    return sha256("\n".join(named).encode()).hexdigest()[:12]


def _behaviour(node: object, imports: list[ast.Import | ast.ImportFrom]) -> str:
    """The code as text, without what cannot change how it runs. Collects its imports."""
    if isinstance(node, list):
        return ",".join(filter(None, [_behaviour(each, imports) for each in node]))
    if not isinstance(node, ast.AST):
        return repr(node)
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return ""
    if isinstance(node, ast.Import | ast.ImportFrom):
        imports.append(node)
    parts = [_behaviour(getattr(node, f), imports) for f in node._fields if f not in _NO_EFFECT]
    return f"{type(node).__name__}({';'.join(parts)})"


def _modules(statement: ast.Import | ast.ImportFrom, root: Path) -> Iterator[Path]:
    names = [alias.name for alias in statement.names]
    if isinstance(statement, ast.ImportFrom):
        names = [str(statement.module), *(f"{statement.module}.{name}" for name in names)]
    for name in names:
        if name.partition(".")[0] in ("ensemble", "drift"):
            path = root.joinpath(*name.split("."))
            yield from filter(Path.is_file, (path / "__init__.py", path.with_suffix(".py")))
