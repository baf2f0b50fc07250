"""Text in whatever encoding it was saved."""

import codecs
import io

_FALLBACK = "kernelgrid-cp1252"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows)


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    return "utf-8-sig" if even == odd else "utf-16-be" if even > odd else "utf-16-le"


def as_text(file: io.BufferedReader, encoding: str | None = None) -> io.TextIOWrapper:
    """Unless an encoding is given: Unicode in any form, and Windows-1252 where it is not that."""
    if encoding:
        return io.TextIOWrapper(file, encoding)
    return io.TextIOWrapper(file, _encoding(file.peek(400)), _FALLBACK)
