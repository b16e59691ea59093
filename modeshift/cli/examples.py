"""`modeshift examples`."""

import re
from argparse import Namespace

from ensemble.errors import ConfigError, suggest
from modeshift.config.examples import examples


def show(options: Namespace) -> None:
    known = examples()
    if options.name is None:
        for name, path in known.items():
            title = re.split(r"[.:;] |, from|\.?\n", path.read_text("utf-8"))[0].removeprefix("# ")
            print(f"{name:14}{title}")
    elif (name := options.name.removeprefix("examples/").removesuffix(".toml")) in known:
        print(known[name].read_text("utf-8"), end="")
    else:
        raise ConfigError(f"no example is named {name!r}{suggest(name, known)}")
