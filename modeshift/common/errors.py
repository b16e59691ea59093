"""The exceptions of the service, which its clients raise too."""

from ensemble.errors import ModeshiftError


class ServiceError(ModeshiftError):
    """The service refused a request, or could not be reached (then `status` is None)."""

    def __init__(
        self,
        status: int | None,
        detail: str,
        *,
        field: str | None = None,
        retry_after: int | None = None,
    ) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail
        self.field = field
        self.retry_after = retry_after

    def __str__(self) -> str:
        return self.detail


class StoreError(ModeshiftError):
    """Redis or its data cannot be used."""
