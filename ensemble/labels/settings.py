"""The `[labels]` table."""

from pydantic import Field

from ensemble.trips.settings import SchemaSettings, Settings

_MOST_CATEGORIES = 4


class LabelSettings(Settings):
    ask_share: float = Field(default=1, gt=0, le=1)
    """The share of predicted trips that are marked with `ask`."""
    shares_by: tuple[str, ...] | None = Field(default=None, max_length=2 * _MOST_CATEGORIES)
    """The features by which mode shares can be split."""

    def categories(self, schema: SchemaSettings) -> tuple[str, ...]:
        """`shares_by`, or else the first few that the schema declares. Each slows `/predict`."""
        if self.shares_by is not None:
            return self.shares_by
        declared = [name for name, kind in schema.features.items() if kind == "category"]
        return tuple(declared[:_MOST_CATEGORIES])
