"""Records as files: a zip of `result.json` and `tensors.safetensors`. See docs/saving.md."""

import contextlib
import io
import json
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import safetensors.numpy
from numpy.typing import NDArray

from lmmcore import checks
from lmmcore.errors import InputError
from lmmcore.files import FileName, checked_path, write_atomically
from lmmcore.version import release

FORMAT = "lmmcore result"
VERSION = 2
MAX_BYTES = 2**31
_JSON, _TENSORS = "result.json", "tensors.safetensors"


class Record(NamedTuple):
    """Plain data and arrays, on no device."""

    data: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


def write(path: FileName, record: Record) -> None:
    heading = {"format": FORMAT, "version": VERSION, "written_by": release()}
    members = {
        _JSON: json.dumps(heading | record.data, indent=1).encode(),
        _TENSORS: safetensors.numpy.save(record.arrays),
    }
    if (size := sum(map(len, members.values()))) > MAX_BYTES:
        raise InputError(
            f"the result takes {size:,} bytes, and the limit is {MAX_BYTES:,}. Train for less."
        )
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            # With no date, the same result is the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)
    write_atomically(path, buffer.getvalue())


def read(path: FileName) -> Record:
    """The zip's checksums show a file that was cut or damaged."""
    file = checked_path("path", path)
    if not file.is_file():
        raise InputError(f"path = '{file}' is not a file. Give one that Result.save wrote.")
    with file.open("rb") as stream, blamed_on(file), zipfile.ZipFile(stream) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"it unpacks to more than the limit of {MAX_BYTES:,} bytes.")
        data = json.loads(archive.read(_JSON))
        if data["format"] != FORMAT:
            raise ValueError(f"its format is {checks.show(data['format'])}")
        if data["version"] not in range(1, VERSION + 1):
            raise InputError(
                f"its format has version {checks.show(data['version'])}, and this release reads up "
                f"to {VERSION}. Upgrade lmmcore."
            )
        return Record(data, safetensors.numpy.load(archive.read(_TENSORS)))


@contextlib.contextmanager
def blamed_on(path: FileName) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"'{path}' cannot be loaded: {error}") from error
    except (
        Exception
    ) as error:  # zipfile, zlib, json and safetensors have a dozen kinds between them
        raise InputError(
            f"'{path}' is cut short, damaged or not a saved result ({type(error).__name__}: "
            f"{error}). Give a whole file that Result.save wrote."
        ) from error
