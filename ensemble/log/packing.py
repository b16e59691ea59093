"""An engine as bytes: a root that changes with every label, and frozen parts that never do."""

import io
import pickle
from collections.abc import Callable, Mapping
from typing import Any, get_args

from ensemble.members.retraining.fitted import FittedModel
from ensemble.model.engine import Engine
from ensemble.monitoring.reference import Reference
from ensemble.trips.cache import Chunk

Frozen = Chunk | FittedModel | Reference


def pack(engine: Engine, name_of: Callable[[Frozen], str]) -> bytes:
    """The root, in which each frozen part is only its name."""

    def by_name(part: Frozen) -> tuple[Any, tuple[str]]:
        return frozen_part, (name_of(part),)

    buffer = io.BytesIO()
    pickler = pickle.Pickler(buffer, pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = dict.fromkeys(get_args(Frozen), by_name)
    pickler.dump(engine)
    return buffer.getvalue()


def unpack(root: bytes, parts: Mapping[str, Frozen]) -> Engine:
    """Only for bytes whose signature holds. Parts that are not given come back as None."""

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            if (module, name) == (__name__, frozen_part.__name__):
                return parts.get
            return super().find_class(module, name)

    engine: Engine = Unpickler(io.BytesIO(root)).load()
    return engine


def frozen_part(name: str) -> Frozen:
    """Stands in a root for the look-up that `unpack` makes."""
    raise pickle.UnpicklingError(f"part {name} is stored apart from the root")
