"""Encodings, compression, recognising formats, and replacing output files safely."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import subprocess
import sys

import pytest
from format_models import HERE, MODELS, assert_same, read_string

from qp01conv.errors import ReadError, UnsupportedError, UsageError, WriteError
from qp01conv.formats import limits, output_format, read, write
from qp01conv.formats.files import open_output

SAMPLES = [
    "dialects/cplex.lp",
    "dialects/scip.mps",
    "cases/half_factor.qplib",
    "cases/direction.dat",
]
CODECS = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
MODEL = MODELS["linear"]
SAVED_AS = {
    **{
        code: lambda text, code=code: text.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    **{
        suffix: lambda text, codec=codec: codec.compress(text.encode())
        for suffix, codec in CODECS.items()
    },
    "dos": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "old mac": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode("cp1252"),
    "no last line end": str.rstrip,
}
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_format_and_encoding_follow_from_content(tmp_path, sample, saved_as):
    content = SAVED_AS[saved_as]((HERE / sample).read_text())
    assert_same(read_string(tmp_path, content, "model.txt"), read(HERE / sample))


@pytest.mark.parametrize("sample", SAMPLES)
def test_standard_input(monkeypatch, sample):
    content = gzip.compress((HERE / sample).read_bytes())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert_same(read("-"), read(HERE / sample))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_names_outside_ascii(tmp_path, encoding):
    model = read_string(tmp_path, "min größe + €\nend".encode(encoding), "MODEL.LP")
    assert model.variable_names == ("größe", "€")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \n", "is empty"),
        (b"<html>", "line 1.*no known format.*lp, mps, qplib"),
        (b"g3 1 1 0\n", "a header of ten lines"),
        (b"PK\3\4", "unpack it"),
        (b"min x\n\1", "line 2: expected text"),
        (b"min\nend", "no variables"),
        (codecs.BOM_UTF16_LE + b"m\0i", "cut off"),
        *[(codec.compress(b"min x\nend")[:-5], "damaged or cut off") for codec in CODECS.values()],
    ],
    ids=range(10),
)
def test_files_that_hold_no_model(tmp_path, content, message):
    with pytest.raises(ReadError, match=message):
        read_string(tmp_path, content, "model")


def test_missing_file_and_folder(tmp_path):
    for path in (tmp_path / "absent.lp", tmp_path):
        with pytest.raises(ReadError, match="cannot read"):
            read(path)


@pytest.mark.parametrize("suffix", CODECS)
def test_expansion_stops_at_the_limit(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 2**20)
    # Reaching the damaged end would give another error.
    content = CODECS[suffix].compress(b" " * 2**20) * 4
    with pytest.raises(UnsupportedError, match="more than 1 MiB"):
        read_string(tmp_path, content[:-5], "model.lp" + suffix)


@pytest.mark.parametrize("suffix", CODECS)
def test_compressed_output_is_the_same_every_time(tmp_path, suffix):
    paths = [tmp_path / name for name in ("a.mps", "b.mps" + suffix, "C.MPS" + suffix.upper())]
    for path in paths:
        write(MODEL, path)
    plain, first, second = (path.read_bytes() for path in paths)
    assert (first, CODECS[suffix].decompress(first)) == (second, plain)


def test_output_format():
    assert [output_format(path) for path in ("-", "a.QPS", "a.nl.gz")] == ["lp", "mps", "nl"]
    assert output_format("a.lp", "MPS") == "mps"
    for arguments in (["a.txt"], ["a.lp", "qaplib"]):
        with pytest.raises(UsageError):
            output_format(*arguments)


def test_standard_output_gets_no_name_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write(MODEL, "-", "nl")
    assert capsys.readouterr().out.startswith("g3 1 1 0")
    assert not os.listdir()


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "model.lp"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), open_output(path) as stream:
        stream.write("new")
        raise KeyboardInterrupt
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["model.lp"])


@posix
def test_a_full_disk_leaves_all_three_old_files(tmp_path):
    names = ["model.col", "model.nl", "model.row"]
    for name in names:
        (tmp_path / name).write_text("old")
    script = """
import resource, sys
from qp01conv.formats import write
from qp01conv.model import Model
resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
write(Model(q=[1, 2]), sys.argv[1])
"""
    command = [sys.executable, "-B", "-c", script, tmp_path / "model.nl"]
    assert (
        "WriteError: cannot write" in subprocess.run(command, capture_output=True, text=True).stderr
    )
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(
        names, "old"
    )


def test_unwritable_paths(tmp_path):
    for path in (tmp_path / "absent" / "model.lp", tmp_path, "", f"{tmp_path}/new/"):
        with pytest.raises(WriteError, match="cannot write"):
            write(MODEL, path, "lp")


@posix
def test_links_and_modes_are_kept(tmp_path):
    target, link = tmp_path / "target.lp", tmp_path / "link.lp"
    target.touch(0o600)
    link.symlink_to(target)
    write(MODEL, link)
    assert (link.is_symlink(), target.stat().st_mode & 0o777) == (True, 0o600)
    assert_same(read(target), MODEL)


@posix
def test_a_pipe_is_written_in_place_and_may_close(tmp_path):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    write(MODEL, path)
    assert os.read(reader, 2**16).endswith(b"End\n")
    with pytest.raises(BrokenPipeError), open_output(path) as stream:
        os.close(reader)
        stream.write("more")
