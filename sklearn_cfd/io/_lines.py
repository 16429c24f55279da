"""Read files of JSON objects, one a line, as a stream."""

import codecs
import gzip
import json
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

MAX_LINE_BYTES = 2**24
MAX_COLUMNS = 10_000
MAX_CELLS = 2**30

Path = str | os.PathLike[str]
Event = dict[str, Any]


def read_lines(
    paths: Path | Iterable[Path],
    read: Callable[[int, Event], None],
    decode: Callable[[str], Any] = json.loads,
) -> None:
    """Give ``read`` each line's number, which runs on across files, and its object.

    A ValueError from ``read`` comes back with the name of the line.
    """
    files = [paths] if isinstance(paths, str | bytes | os.PathLike) else list(paths)
    n_before = 0
    for path in files:
        number = 1
        try:
            for line in _lines(os.fspath(path)):
                if line:
                    read(n_before + number, _parse(line, decode))
                number += 1
        except ValueError as error:
            where = f" of {os.fspath(path)}" if len(files) > 1 else ""
            raise ValueError(f"Line {number}{where}: {error}") from None
        n_before += number - 1


def check_size(n_rows: int, n_columns: int) -> None:
    if n_columns > MAX_COLUMNS or n_rows * n_columns > MAX_CELLS:
        raise ValueError(
            f"the table would have {n_columns:,} columns and {n_rows:,} rows, past the limit of "
            f"{MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells. Split the events, or drop sparse "
            "features."
        )


def _lines(path: str) -> Iterator[bytes]:
    """The file's first bytes say whether it is gzipped."""
    with open(path, "rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            while line := stream.readline(MAX_LINE_BYTES + 1):
                if len(line) > MAX_LINE_BYTES:
                    raise ValueError(
                        f"longer than the limit of {MAX_LINE_BYTES:,} bytes. Write one event a "
                        "line."
                    )
                yield line.removeprefix(codecs.BOM_UTF8).strip()
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise ValueError("the gzip stream is cut off or damaged. Copy it again.") from None


def _parse(line: bytes, decode: Callable[[str], Any]) -> Event:
    try:
        event = decode(line.decode())
    except UnicodeDecodeError:
        raise ValueError("not UTF-8 text. Save the file as UTF-8.") from None
    except RecursionError:
        raise ValueError("nested too deeply to parse.") from None
    except ValueError as error:
        cause = getattr(error, "msg", error)
        raise ValueError(
            f"not valid JSON ({cause}). Mend or remove it; each line must hold one whole event."
        ) from None
    if not isinstance(event, dict):
        raise ValueError("not a JSON object. Each line must hold one event.")
    return event
