"""Descriptions of the fields of results.

Results are `TypedDict`s, so they stay plain dictionaries. The modules that define them load
neither pydantic nor a learning library, since `Client` imports them.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class About:
    """What a field means. OpenAPI shows it, also where the field is inherited."""

    text: str

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return {**handler(schema), "description": self.text}
