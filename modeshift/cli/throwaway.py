"""A real service in a process and a folder of its own, which both go when their user does."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ensemble.errors import ModeshiftError, ServiceError
from ensemble.host.settings import ServiceSettings
from modeshift.config.loading import Config
from modeshift.hiding import what_hides


@contextmanager
def throwaway_service(
    config: Config, port: int = 0, meanwhile: Callable[[], object] = lambda: None
) -> Iterator[str]:
    """Gives its address. It has the configuration's model, but never its Redis or its folder.

    `meanwhile` is called while the service starts.
    """
    model = config.model_dump_json(
        by_alias=True, exclude={"service", "survey", "models", "activities"}
    )
    # -P, so that a `service.py` in the user's folder is not taken for ours.
    command = [sys.executable, "-P", "-m", __name__, str(port)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        assert process.stdin is not None
        assert process.stdout is not None
        print(model, file=process.stdin, flush=True)
        meanwhile()
        address = process.stdout.readline().strip()
        if not address.startswith("http://"):
            raise ServiceError(None, address or "the service did not start")
        yield address


def _serve_until_input_ends(port: int) -> None:
    config = Config.model_validate_json(sys.stdin.readline())
    if hidden := what_hides("service"):
        print(hidden, flush=True)
        return
    from service.server import serve

    def stop_at_end_of_input() -> None:
        while os.read(sys.stdin.fileno(), 1024):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    def announce(address: str) -> None:
        print(address, flush=True)
        threading.Thread(target=stop_at_end_of_input, daemon=True).start()

    with tempfile.TemporaryDirectory(prefix="modeshift-") as folder:
        settings = ServiceSettings(data_dir=Path(folder), port=port)
        try:
            serve(settings, config.specs(), announce)
        except ModeshiftError as error:
            print(error, flush=True)


if __name__ == "__main__":
    _serve_until_input_ends(int(sys.argv[1]))
