"""Where the benchmarks find their surveys."""

import os
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent / "examples"


def survey_path(name: str) -> str:
    path = Path(os.environ.get("MODESHIFT_DATA", ""), name)
    if not path.is_file():
        sys.exit(f"{path} is missing: see `modeshift datasets list`, and set MODESHIFT_DATA")
    return str(path)
