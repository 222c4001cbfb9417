"""The file inside a `.zip` or a `.gz`."""

import gzip
import io
import zipfile
import zlib
from pathlib import PurePosixPath

from epilib.errors import InputError, shorten, unknown

ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
RAISE_THE_LIMIT = "If there is memory for it, raise the limit with megabytes=."
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".dbf", ".dbc")


def unpacked(content: bytes, member: str | None, megabytes: float) -> bytes:
    """The table that an archive holds. Anything else, a workbook included, comes back as it is."""
    limit = int(megabytes * 10**6)
    try:
        if content.startswith(_GZIP):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit + 1)
            if len(content) > limit:
                raise InputError(
                    f"it unpacks to more than the limit of {megabytes:g} MB. {RAISE_THE_LIMIT}"
                )
        elif content.startswith(ZIP):
            archive = zipfile.ZipFile(io.BytesIO(content))
            if not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                return _read(archive, _chosen(archive, member), limit)
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, NotImplementedError, UnicodeError):
        raise InputError("this archive or .xlsx file is damaged. Download it again.") from None
    if member:
        raise InputError("member names a file inside a .zip, and this is not one. Leave it out.")
    return content


def _chosen(archive: zipfile.ZipFile, member: str | None) -> str:
    names = [
        name
        for name in archive.namelist()
        if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
    ]
    if member:
        found = [name for name in names if member in (name, PurePosixPath(name).name)]
        found = [member] if member in names else found
        if not found:
            raise InputError(unknown("member", member, names))
    else:
        found = [name for name in names if name.lower().endswith(_TABLES)] or names
    if not found:
        raise InputError("the archive is empty.")
    if len(found) > 1:
        raise InputError(
            f"the archive holds several files: {shorten(', '.join(found), 300)}. "
            f"Choose with member={found[0]!r}."
        )
    return found[0]


def _read(archive: zipfile.ZipFile, name: str, limit: int) -> bytes:
    entry = archive.getinfo(name)
    if entry.file_size > limit:
        raise InputError(
            f"{name} unpacks to {entry.file_size / 1e6:.0f} MB, which is larger than the limit "
            f"of {limit / 1e6:g} MB. {RAISE_THE_LIMIT}"
        )
    # With other methods, zipfile unpacks everything before it looks at the stated size.
    if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} has a password or an unusual compression. Unpack it first.")
    with archive.open(entry) as file:
        return file.read(entry.file_size + 1)
