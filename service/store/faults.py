"""Why Redis failed, in words that are safe for a log and for an answer to anyone.

Redis's own words are not: they can quote a command's arguments, and so a trip or a password.
"""

from redis import exceptions
from redis.asyncio.sentinel import MasterNotFoundError

REDIS_FAULTS = (exceptions.RedisError, exceptions.RedisClusterException)

_OF_CODE = {
    "OOM": "Redis is full",
    "READONLY": "Redis is a read-only replica, as after a failover",
    "UNBLOCKED": "Redis broke off a read, as it does in a failover",
    "MASTERDOWN": "Redis is a replica that has lost its primary",
    "NOREPLICAS": "Redis has too few replicas for its min-replicas-to-write",
    "MISCONF": "Redis cannot write to its disk",
    "BUSY": "Redis is busy with a long script",
    "LOADING": "Redis is loading its data",
    "NOPERM": "Redis does not permit its user a command or a key",
    "WRONGTYPE": "Redis holds another type of value under one of modeshift's keys",
}
_OF_DEMOTION = "READONLY", "UNBLOCKED", "MASTERDOWN"


class NoPrimary(MasterNotFoundError):
    """The sentinels name no primary. The message is our own, and says why."""


class DiskFault(exceptions.ConnectionError):
    """The embedded server is down, since it ends rather than lose a write."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"{_OF_CODE['MISCONF']} ({reason})")


def cause_of(error: BaseException) -> str:
    if (code := code_of(error)) in _OF_CODE:
        return _OF_CODE[code]
    match error:
        case NoPrimary() | DiskFault():
            return str(error)
        case exceptions.ClusterError():
            return "Redis Cluster is moving the model, or is down"
        case exceptions.AuthenticationError():
            return "Redis refuses the password, or wants one"
        case exceptions.ResponseError():
            return f"Redis refused a command ({code or 'ERR'})"
        case exceptions.MaxConnectionsError():
            return "Redis is slow, and all of this process's connections to it are in use"
        case exceptions.ConnectionError() if "max number of clients" in str(error):
            return "Redis has reached its maxclients"
        case exceptions.TimeoutError():
            return "Redis is out of reach, or too slow to answer"
    return "Redis is out of reach"


def code_of(error: BaseException) -> str | None:
    """The word with which Redis began its refusal, such as READONLY."""
    # redis-py's connections through Sentinel turn a demotion into a plain ConnectionError.
    if type(error) is exceptions.ConnectionError:
        code = getattr(error.__context__, "status_code", None)
        return code if code in _OF_DEMOTION else None
    return getattr(error, "status_code", None)


def may_have_moved(error: BaseException) -> bool:
    """Whether the primary may now be another server than the one that gave this error."""
    if isinstance(error, exceptions.MaxConnectionsError):
        return False
    is_gone = isinstance(error, exceptions.ConnectionError | exceptions.TimeoutError)
    return is_gone or code_of(error) in _OF_DEMOTION
