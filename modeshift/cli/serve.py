"""`modeshift serve`."""

import logging
from argparse import Namespace
from contextlib import ExitStack
from functools import partial

from ensemble.host.settings import DEFAULT_MODEL
from ensemble.log.export import Export
from ensemble.model.engine import Engine
from ensemble.model.spec import ModelSpec
from modeshift.cli.options import config_path, configure
from modeshift.config.loading import Config, ModelConfig
from modeshift.in_process.saving.exporting import as_export
from modeshift.in_process.saving.reading import SavedModel, open_saved
from service import server
from service.logs import start_logging
from service.store.saved_start import SavedStart

logger = logging.getLogger("service")


def serve(options: Namespace) -> None:
    config = configure(options)
    saved_spec, start = None, None
    with ExitStack() as stack:
        if options.saved:
            saved = stack.enter_context(open_saved(options.saved))
            saved_spec = saved.config.spec()
            read = partial(_contents, saved, _specs(config, saved_spec)[DEFAULT_MODEL])
            start = SavedStart(saved.name, saved.digest, read)
        start_logging()
        server.serve(
            config.service,
            _specs(config, saved_spec),
            lambda url: logger.info("serving on %s", url),
            start,
            (lambda: _specs(configure(options), saved_spec)) if config_path(options) else None,
        )


def _specs(config: Config, saved: ModelSpec | None) -> dict[str, ModelSpec]:
    specs = config.specs()
    return specs if saved is None or _describes_a_model(config) else specs | {DEFAULT_MODEL: saved}


def _describes_a_model(config: Config) -> bool:
    """A configuration that holds only keys and ports should not replace the saved ensemble."""
    given = config.model_fields_set & ModelConfig.model_fields.keys()
    return any(getattr(config, name) for name in given)


def _contents(saved: SavedModel, spec: ModelSpec) -> tuple[Export, Engine | None]:
    snapshot = saved.snapshot()
    # A snapshot is quicker to read, and has the answers that a file of format 1 lacks.
    export = as_export(snapshot) if snapshot else saved.export()
    suits = snapshot and spec.fingerprint == saved.config.spec().fingerprint
    if (trimmed := export.header.first - 1) and not suits:
        lack = "%s lacks the log's first %d entries, so the model learns only the rest"
        logger.warning(lack, saved.name, trimmed)
    return export, snapshot.engine if snapshot and suits else None
