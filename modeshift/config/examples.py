"""The example configurations, which are installed with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


def examples() -> dict[str, Path]:
    """By name, such as `london`."""
    installed = _PACKAGE / "examples"  # A clone has them at its top.
    folder = installed if installed.is_dir() else _PACKAGE.parent / "examples"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def or_example(path: Path) -> Path:
    """`examples/NAME.toml` is the installed example, wherever no such file lies."""
    if path.parent != Path("examples") or path.suffix != ".toml" or path.exists():
        return path
    return examples().get(path.stem, path)
