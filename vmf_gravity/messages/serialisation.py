"""Single messages, as nested dictionaries, to and from CDR or ROS 1's encoding."""

import struct
from types import SimpleNamespace
from typing import Any

from vmf_gravity.messages.definitions import Definitions, element
from vmf_gravity.messages.layout import LITTLE_ENDIAN, padding

_CODES = {"bool": "?", "uint8": "B", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}


def _padding(types: Definitions, at: int, code: str) -> int:
    return 0 if types.ros1 else padding(at, struct.calcsize(code))


def serialise(types: Definitions, name: str, values: dict[str, Any]) -> bytes:
    """The bytes of one message. Fields that `values` leaves out are zero or empty."""
    out = bytearray(b"" if types.ros1 else LITTLE_ENDIAN)

    def write(kind: str, value: Any) -> None:
        base, size = element(kind)
        if size is not None:
            if not size:
                write("uint32", len(value or ()))
            for item in value or [None] * int(size or 0):
                write(base, item)
        elif kind == "string":
            text = (value or "").encode() + (b"" if types.ros1 else b"\0")
            write("uint32", len(text))
            out.extend(text)
        elif code := _CODES.get(kind):
            out.extend(bytes(_padding(types, len(out), code)) + struct.pack("<" + code, value or 0))
        else:
            for part, field in types.fields[kind]:
                write(part, (value or {}).get(field))

    write(name, values)
    return bytes(out)


def deserialise(types: Definitions, name: str, data: bytes) -> Any:
    """The message, with its fields as attributes. Raises struct.error if it is too short."""
    at = 0 if types.ros1 else len(LITTLE_ENDIAN)
    order = "<" if types.ros1 or data[1:2] != b"\0" else ">"

    def take(code: str, skipped: int) -> Any:
        nonlocal at
        (value,) = struct.unpack_from(order + code, data, at + skipped)
        at += skipped + struct.calcsize(code)
        return value

    def read(kind: str) -> Any:
        base, size = element(kind)
        if size is not None:
            return [read(base) for _ in range(int(size or read("uint32")))]
        if kind == "string":
            return take(f"{read('uint32')}s", 0).rstrip(b"\0").decode(errors="replace")
        if code := _CODES.get(kind):
            return take(code, _padding(types, at, code))
        return SimpleNamespace(**{field: read(part) for part, field in types.fields[kind]})

    return read(name)
