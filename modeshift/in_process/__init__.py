"""The model inside your own program, with no server."""

from modeshift.in_process.model import Ensemble

__all__ = ["Ensemble"]
