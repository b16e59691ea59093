"""The public surface of whichever modeshift is imported, in parts that are compared apart."""

import json
import os
from unittest import mock

from modeshift.cli import main

from support.releases import declared, observed


def of_code(folder):
    return _plain(
        declared.python_names(),
        declared.commands(),
        declared.configuration(),
        declared.named_settings(),
        observed.variables(folder),
    )


def of_service(folder, http, url, store):
    """`http` calls a new service at `url`, as `observed.CONFIG` describes, over `store`."""
    entries = _plain(observed.answers(http), observed.results(folder, url))
    # `--save` leaves a snapshot in the user's cache.
    with mock.patch.dict(os.environ, XDG_CACHE_HOME=str(folder), XDG_STATE_HOME=str(folder)):
        entries |= _plain(observed.later_results(folder, url))
    assert main(["export", str(folder / "export.jsonl"), "--redis", store]) == 0
    return entries | _plain(observed.export_header(folder / "export.jsonl"))


def of_openapi(document):
    return _plain(declared.openapi(document))


def of_studies(folder):
    return _plain(observed.studies(folder))


def _plain(*parts):
    return json.loads(json.dumps({name: entry for part in parts for name, entry in part}))
