"""Reading a text file whose encoding is not known."""

import codecs
import io

_FALLBACK = "kernelgrid-cp1252"
"""The name under which `_as_windows` is registered as an error handler for codecs."""
_SAMPLE_BYTES = 400
"""How much of a file is examined. A few ASCII characters are enough to recognise UTF-16."""
_STRAY_ZEROS = 0.02
"""Up to this share of zero bytes is damage to the text. ASCII in UTF-16 has one half."""


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Decode as Windows-1252 the bytes that are not valid in the guessed encoding."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows)


def _guess_encoding(start: bytes) -> str:
    """Guess a Unicode encoding from the first bytes of a file."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # UTF-16 stores an ASCII character with a zero byte, whose position gives the byte order.
    even_zeros, odd_zeros = start[:_SAMPLE_BYTES:2].count(0), start[1:_SAMPLE_BYTES:2].count(0)
    if abs(even_zeros - odd_zeros) <= _STRAY_ZEROS * len(start[:_SAMPLE_BYTES]):
        return "utf-8-sig"
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"


def as_text(file: io.BufferedReader, encoding: str | None = None) -> io.TextIOWrapper:
    """Wrap a binary file as text.

    Unless an encoding is given, UTF-8, UTF-16 and UTF-32 are recognised, and bytes that are not
    valid in them are read as Windows-1252.
    """
    if encoding:
        return io.TextIOWrapper(file, encoding)
    return io.TextIOWrapper(file, _guess_encoding(file.peek(_SAMPLE_BYTES)), _FALLBACK)
