"""Our other packages have common names, so a user's own module can hide one."""

import sys
from importlib.util import find_spec
from pathlib import Path


def what_hides(*packages: str) -> str | None:
    """A sentence about the first of them that is hidden. The user's module is not run."""
    for package in packages:
        if package in sys.modules:
            found = getattr(sys.modules[package], "__file__", None)
        else:
            found = getattr(find_spec(package), "origin", None)
        ours = Path(__file__).parents[1] / package / "__init__.py"
        if found and Path(found).resolve().parent != ours.resolve().parent:
            theirs = found.removesuffix("/__init__.py")
            return (
                f"{theirs} hides modeshift's own package {package!r}; "
                "rename it, or take its folder off Python's path"
            )
    return None
