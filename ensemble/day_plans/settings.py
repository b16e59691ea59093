"""The `[activities]` table."""

from ensemble.settings import Code, Settings


class ActivitySettings(Settings):
    codes: dict[str, tuple[Code, ...]] = {}
    """For each activity, the survey's purpose codes that mean it."""
