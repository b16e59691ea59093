"""A whole Redis as JSON, which any later server can load. What is not text is zipped, in base64."""

import json
import zlib
from base64 import b64decode, b64encode
from pathlib import Path

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1-store.json"
FORMAT_1_EXPORT = FORMAT_1.with_name("format-1-export.jsonl")
_BINARY = "zlib+base64:"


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
        records.append(json.dumps(_recoded(record, bytes, _as_text)))
    return "[\n" + ",\n".join(records) + "\n]\n"


def load(store, text):
    write = {
        "string": store.set,
        "hash": lambda name, fields: store.hset(name, mapping=fields),
        "list": lambda name, items: store.rpush(name, *items),
        "set": lambda name, members: store.sadd(name, *members),
        "zset": store.zadd,
        "stream": lambda name, log: [store.xadd(name, fields, at) for at, fields in log.items()],
    }
    for record in json.loads(text):
        name, value = _recoded([record["key"], record["value"]], str, _as_bytes)
        write[record["type"]](name, value)
        if record["ms"] > 0:
            store.pexpire(name, record["ms"])


def _as_text(raw):
    if raw.isascii() and raw.decode().isprintable():
        return raw.decode()
    return _BINARY + b64encode(zlib.compress(raw)).decode()


def _as_bytes(text):
    if text.startswith(_BINARY):
        return zlib.decompress(b64decode(text.removeprefix(_BINARY)))
    return text.encode()


def _recoded(value, kind, recode):
    if isinstance(value, dict):
        return dict(_recoded([list(pair) for pair in value.items()], kind, recode))
    if isinstance(value, list):
        return [_recoded(item, kind, recode) for item in value]
    return recode(value) if isinstance(value, kind) else value
