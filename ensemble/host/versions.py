"""What a snapshot depends on besides its configuration: some libraries, and the engine's code."""

import ast
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from platform import python_version_tuple

_LIBRARIES = "river", "scikit-learn", "lightgbm", "numpy", "scipy", "imbalanced-learn", "evidently"
_PACKAGES = "ensemble", "drift"
# Presets are configurations, and a snapshot has the fingerprint of its own.
_NOT_LEARNING = {"presets", "host"}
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
    """Of all the learning code. Comments, layout and annotations do not count."""
    digest = sha256()
    for path in sorted(path for name in _PACKAGES for path in (root / name).rglob("*.py")):
        module = path.relative_to(root).with_suffix("")
        # An editor's lock file or checkpoint is no module.
        if all(part.isidentifier() for part in module.parts) and _NOT_LEARNING.isdisjoint(
            module.parts
        ):
            digest.update(f"{module} {_behaviour(ast.parse(path.read_bytes()))}\n".encode())
    return digest.hexdigest()[:12]


def _behaviour(node: object) -> str:
    """The code as text, without what cannot change how it runs."""
    if isinstance(node, list):
        return ",".join(filter(None, map(_behaviour, node)))
    if not isinstance(node, ast.AST):
        return repr(node)
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return ""
    parts = [_behaviour(getattr(node, field)) for field in node._fields if field not in _NO_EFFECT]
    return f"{type(node).__name__}({';'.join(parts)})"
