"""A whole Redis as JSON, which any later server can load."""

import json
import time
import zlib
from base64 import b64decode

from support.releases.folders import FIRST

FORMAT_1_EXPORT = FIRST / "export-other.jsonl"
"""Of 40 labels."""
_DAY_MS = 86_400_000
# Bytes are left as they are, so that compressing the file finds what snapshots have in common.
_BINARY, _ZIPPED = "latin-1:", "zlib+base64:"


def dump(store):
    read = {
        "string": store.get,
        "hash": store.hgetall,
        "list": lambda name: store.lrange(name, 0, -1),
        "set": lambda name: sorted(store.smembers(name)),
        "zset": lambda name: dict(store.zrange(name, 0, -1, withscores=True)),
        "stream": lambda name: dict(store.xrange(name)),
    }
    records = []
    for name in sorted(store.keys()):
        kind = store.type(name).decode()
        record = {"key": name, "type": kind, "ms": store.pttl(name), "value": read[kind](name)}
        records.append(_recoded(record, bytes, _as_text))
    return json.dumps({"at_ms": round(time.time() * 1000), "keys": records}, ensure_ascii=False)


def load(store, text):
    """As if it had just been dumped: keys expire, and scores that are times move on, from now."""
    dumped, store = json.loads(text), store.pipeline(transaction=False)
    then, age = dumped["at_ms"], round(time.time() * 1000) - dumped["at_ms"]

    def moved_on(scores):
        return {item: at + age * (abs(at - then) < _DAY_MS) for item, at in scores.items()}

    write = {
        "string": store.set,
        "hash": lambda name, fields: store.hset(name, mapping=fields),
        "list": lambda name, items: store.rpush(name, *items),
        "set": lambda name, members: store.sadd(name, *members),
        "zset": lambda name, scores: store.zadd(name, moved_on(scores)),
        "stream": lambda name, log: [store.xadd(name, fields, at) for at, fields in log.items()],
    }
    for record in dumped["keys"]:
        name, value = _recoded([record["key"], record["value"]], str, _as_bytes)
        write[record["type"]](name, value)
        if record["ms"] > 0:
            store.pexpire(name, record["ms"])
    store.execute()


def _as_text(raw):
    if raw.isascii() and raw.decode().isprintable():
        return raw.decode()
    return _BINARY + raw.decode("latin-1")


def _as_bytes(text):
    if text.startswith(_BINARY):
        return text.removeprefix(_BINARY).encode("latin-1")
    if text.startswith(_ZIPPED):  # The first release's dump.
        return zlib.decompress(b64decode(text.removeprefix(_ZIPPED)))
    return text.encode()


def _recoded(value, kind, recode):
    if isinstance(value, dict):
        return dict(_recoded([list(pair) for pair in value.items()], kind, recode))
    if isinstance(value, list):
        return [_recoded(item, kind, recode) for item in value]
    return recode(value) if isinstance(value, kind) else value
