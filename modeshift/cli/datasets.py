"""`modeshift datasets`: `list`, `fetch` and `simulate`."""

from argparse import Namespace
from pathlib import Path

from modeshift.cli.terminal import warn
from modeshift.config.loading import from_environment
from modeshift.datasets.public import DATASETS, Pin, fetch_dataset, find_dataset
from modeshift.datasets.survey_tables import write_survey
from modeshift.wording import printable


def list_datasets(options: Namespace) -> None:
    for dataset in DATASETS:
        source = dataset.source
        if isinstance(source, Pin):
            source = f"modeshift datasets fetch {dataset.name} ({source.size / 1e6:.1f} MB)"
        print(f"{dataset.name}: {dataset.title}")
        print(f"  file       {dataset.file}")
        print(f"  publisher  {dataset.publisher}")
        print(f"  to get it  {source}")


def fetch(options: Namespace) -> None:
    dataset = find_dataset(options.name)
    folder = Path(options.to or from_environment("data") or ".").expanduser()
    outcome = "fetched" if fetch_dataset(dataset, folder) else "already there"
    warn(f"{dataset.title}: {outcome}, with the right SHA-256")
    warn(f"publisher: {dataset.publisher}, whose terms apply to the data")
    print(printable(str(folder / dataset.file)))


def simulate(options: Namespace) -> None:
    for path, rows in write_survey(options.to.expanduser(), options.trips, options.seed).items():
        print(f"{printable(str(path))}: {rows:,} simulated rows")
