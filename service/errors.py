"""Why a request is refused."""

from modeshift.common.errors import ServiceError, StoreError

__all__ = ["ServiceError", "StoreError"]
