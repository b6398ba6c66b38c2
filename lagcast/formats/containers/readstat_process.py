"""A program that parses one file of SAS, Stata or SPSS. `statistical.py` runs it, and it imports nothing of Lagcast.

Standard input has a line of JSON with the request, and then the file. Standard output gets a line of JSON for each
column. What goes wrong is told by the exit code, with ReadStat's own words on standard output.
"""

import io
import sys
from typing import Any

import orjson

DAMAGED, TOO_MANY_CELLS, OUT_OF_MEMORY = 3, 4, 5
READERS = {"sas7bdat": "read_sas7bdat", "xpt": "read_xport", "dta": "read_dta", "sav": "read_sav", "por": "read_por"}
XPORT_ROWS = b"HEADER RECORD*******OBS"
XPORT_RECORD = 80  # bytes


def main() -> int:
    import pyreadstat

    request = orjson.loads(sys.stdin.buffer.readline())
    content, read = sys.stdin.buffer.read(), getattr(pyreadstat, READERS[request["format"]])
    keywords: dict[str, Any] = {"output_format": "dict", "disable_datetime_conversion": True}
    if request["encoding"] and request["format"] != "por":
        keywords["encoding"] = request["encoding"]
    _cap_memory(request["bytes"])
    try:
        _, described = read(io.BytesIO(content), metadataonly=True, **keywords)
        most_rows = request["cells"] // max(described.number_columns, 1)
        if (stated_rows := described.number_rows or 0) > most_rows:
            return TOO_MANY_CELLS
        columns, described = read(io.BytesIO(content), row_limit=most_rows + 1, **keywords)
        if described.number_rows > most_rows:  # Some files do not say how many rows they have.
            return TOO_MANY_CELLS
        if described.number_rows < stated_rows:
            raise EOFError(f"it has {described.number_rows} of its {stated_rows} rows")
        if request["format"] == "xpt" and _ends_within_a_row(content, sum(described.variable_storage_width.values())):
            raise EOFError("it ends within a row")
        for name, values in columns.items():
            labels = list(described.variable_value_labels.get(name, {}).items())
            column = {"name": name, "format": described.original_variable_types.get(name), "labels": labels}
            sys.stdout.buffer.write(orjson.dumps(column | {"values": list(values)}, default=float) + b"\n")
    except MemoryError:
        return OUT_OF_MEMORY
    except Exception as error:  # The library passes on whatever decoding a damaged file raises.
        print(f"\n{str(error)!a}", flush=True)
        return DAMAGED
    return 0


def _ends_within_a_row(content: bytes, width: int) -> bool:
    """A transport file does not count its rows. After the last one it has only spaces, up to the end of a record."""
    start = content.index(XPORT_ROWS) + XPORT_RECORD
    rest = (len(content) - start) % width
    return len(content) % XPORT_RECORD > 0 or not content.endswith(b" " * rest)


def _cap_memory(room: int) -> None:
    """At so many bytes beyond what the process has now. Only Linux both tells that and heeds a cap."""
    if sys.platform == "linux":
        import resource
        from pathlib import Path

        used = 1024 * int(Path("/proc/self/status").read_text().partition("VmData:")[2].split()[0])
        _, inherited = resource.getrlimit(resource.RLIMIT_DATA)
        cap = used + room if inherited == resource.RLIM_INFINITY else min(used + room, inherited)
        resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A dump would keep the file's records on disk.


if __name__ == "__main__":
    sys.exit(main())
