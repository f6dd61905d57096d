"""Damaged, swollen and odd files end in a reading or in a refusal."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas
import pytest
import scipy.io
import scipy.sparse

from helpers import invoke

FRAME = pandas.DataFrame({"left": [f"u{i}" for i in range(40)], "right": [f"v{i % 7}" for i in range(40)]})
TEXT = FRAME.to_csv(index=False).encode()
MATRIX = scipy.sparse.csr_array(np.tri(6))


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def parts_of(archive):
    with zipfile.ZipFile(io.BytesIO(archive)) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


WORKBOOK = written(lambda file: FRAME.to_excel(file, index=False))
SAMPLES = {
    "csv": TEXT,
    "utf-16": TEXT.decode().encode("utf-16"),
    "lists": b"student,courses\nann,\"['art', 'law']\"\nbo,\"['art']\"\n",
    "gzip": gzip.compress(TEXT, mtime=0),
    "bzip2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "zip": zipped({"e.csv": TEXT}),
    "feather": written(lambda file: FRAME.to_feather(file, compression="uncompressed")),
    "parquet": written(FRAME.to_parquet),
    "xlsx": WORKBOOK,
    "mtx": written(lambda file: scipy.io.mmwrite(file, MATRIX)),
    "npz": written(lambda file: scipy.sparse.save_npz(file, MATRIX, compressed=False)),
    "dimacs": b"p asn 4 2\nn 1\nn 2\na 1 3 5\na 2 4 1\n",
    "pajek": b"*Vertices 4 2\n1 ann\n2 bo\n3 art\n4 law\n*Edges\n1 3\n1 4\n2 3\n",
}


def inspect(folder, content):
    (folder / "e").write_bytes(content)
    return invoke("mpcalloc", "inspect", folder / "e")


def damaged(content, rng):
    if rng.random() < 0.1:
        return content[: rng.integers(len(content))]
    content = bytearray(content)
    content[rng.integers(len(content))] ^= rng.choice([0xFF, 0x80, 0x01, 0x10])
    return bytes(content)


@pytest.mark.parametrize("tries", [12, pytest.param(400, marks=pytest.mark.long)])
@pytest.mark.parametrize("form", [*SAMPLES, "a sheet's XML"])
def test_damage_ends_in_a_reading_or_a_refusal(tmp_path, form, tries):
    rng = np.random.default_rng(tries)
    assert inspect(tmp_path, SAMPLES.get(form, WORKBOOK)).returncode == 0
    for _ in range(tries):
        if form in SAMPLES:
            content = damaged(SAMPLES[form], rng)
        else:
            parts = parts_of(WORKBOOK)
            name = rng.choice([name for name in parts if "sheet" in name or "Strings" in name or "book" in name])
            content = zipped(parts | {name: damaged(parts[name], rng)})
        assert inspect(tmp_path, content).returncode in (0, 2)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("in_zip", [False, True])
def test_unpacking_has_a_limit(tmp_path, monkeypatch, pack, in_zip):
    monkeypatch.setattr("mpcalloc.read.source.FREE_UNPACKED", 2**20)
    content = pack(b"a,x\n" * 2**16) * 400
    refused = inspect(tmp_path, zipped({"e.csv.packed": content}) if in_zip else content)
    assert refused.returncode == 2 and "unpack" in refused.stderr


def test_a_list_with_a_gap_is_read(tmp_path):
    done = inspect(tmp_path, f'student,courses\nann,"{[*range(1001, 1060), np.nan]}"\nbo,"[1001]"\n'.encode())
    assert "60 edges" in done.stdout


def test_too_many_choices_are_refused(tmp_path):
    header = ",".join(f"choice {i}" for i in range(1, 10_002))
    row = ",".join(f"v{i}" for i in range(10_001))
    refused = inspect(tmp_path, f"student,{header}\nann,{row}\nbo,{row}\n".encode())
    assert refused.returncode == 2 and "10,000" in refused.stderr


def test_an_empty_cell_with_a_format_far_away_is_no_cell(tmp_path):
    book = openpyxl.Workbook()
    for row in (["student", "project"], ["ann", "x"], ["bo", "y"]):
        book.active.append(row)
    book.active["XFD20000"].number_format = "0.00"
    assert "2 edges" in inspect(tmp_path, written(book.save)).stdout


def test_cells_that_share_one_long_string_meet_the_limit(tmp_path):
    rows = "".join(f'<row r="{r}"><c r="A{r}" t="s"><v>0</v></c></row>' for r in range(1, 20_000))
    parts = parts_of(WORKBOOK)
    parts["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    parts["xl/sharedStrings.xml"] = f"<sst><si><t>{'a' * 200_000}</t></si></sst>"
    refused = inspect(tmp_path, zipped(parts))
    assert refused.returncode == 2 and "more than the limit" in refused.stderr
