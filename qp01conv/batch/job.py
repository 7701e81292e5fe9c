"""The conversion of one file, as a worker runs it."""

import tempfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qp01conv import formats
from qp01conv.batch.packed_file import PackedFile
from qp01conv.conversion.pipeline import convert
from qp01conv.conversion.report import build_report
from qp01conv.errors import Error, ModelWarning
from qp01conv.formats.given_sense import with_given_sense
from qp01conv.model import Sense
from qp01conv.options import Options


@dataclass(frozen=True)
class Job:
    source: str
    content: bytes
    source_format: str | None
    output_name: str
    options: Options
    name_files: dict[str, bytes] = field(default_factory=dict)  # an .nl file's .col and .row
    sense: Sense | None = None


@dataclass(frozen=True)
class Result:
    """The files by name and the report, or else an error."""

    files: dict[str, PackedFile] = field(default_factory=dict)
    report: dict[str, Any] = field(default_factory=dict)
    error: str | None = None
    warnings: tuple[str, ...] = ()  # from reading the file; nobody would see them on a worker


def run_job(job: Job) -> Result:
    with tempfile.TemporaryDirectory(prefix="qp01conv-") as folder:
        # The copy keeps the input's name, which gives the format and the model's name.
        copy = Path(folder, "in", Path(job.source).name)
        outputs = Path(folder, "out")
        try:
            copy.parent.mkdir()
            outputs.mkdir()
            copy.write_bytes(job.content)
            for name, content in job.name_files.items():
                copy.with_name(name).write_bytes(content)
            with warnings.catch_warnings(
                record=True, action="always", category=ModelWarning
            ) as caught:
                model = formats.read(copy, job.source_format, job.sense)
            conversion = convert(model, job.options)
            written = formats.write(conversion.result.model, outputs / job.output_name)
            files = {path.name: PackedFile.of(path) for path in sorted(outputs.iterdir())}
        except (Error, OSError) as error:
            return Result(error=str(error).replace(str(copy), job.source))
        except MemoryError:
            return Result(error="out of memory")
    report = with_given_sense(build_report(conversion, job.options, written), job.sense)
    ours = [str(each.message) for each in caught if each.category is ModelWarning]
    messages = tuple(message.replace(str(copy), job.source) for message in ours)
    return Result(files, report, warnings=messages)
