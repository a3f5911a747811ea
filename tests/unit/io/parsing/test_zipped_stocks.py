"""A stock in a zip file is read as its folder is, and nothing is unpacked."""

import zipfile

import numpy as np
import pytest
from stock_forms import CONTAINERS, TABLES, native, numbers

import sealjax
from sealjax import InputError
from sealjax.settings.limits import LARGEST_FILE_BYTES


def files_of(place, top=""):
    files = place.iterdir() if place.is_dir() else [place]
    return {f"{top}{file.name}": file.read_bytes() for file in files}


def zipped(path, files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("top", ["", "hooded/", "data\\hooded\\"])
@pytest.mark.parametrize("container", CONTAINERS)
def test_a_zipped_stock_is_its_folder(tmp_path, container, top):
    place = CONTAINERS[container](tmp_path, TABLES)
    junk = {f"__MACOSX/{top}._stock.toml": "\0", f"{top}._catches.csv": "\0", ".DS_Store": "\0"}
    stock = sealjax.load(zipped(tmp_path / "Mine.ZIP", files_of(place, top) | junk))
    np.testing.assert_array_equal(numbers(stock), numbers(sealjax.load(place)))
    assert stock.settings == sealjax.load(place).settings
    if container == "rspamm":
        assert stock.name == ("hooded" if top else "Mine")


def test_several_stocks_and_the_way_to_name_one(tmp_path):
    folder = native(tmp_path / "s", TABLES)
    files = files_of(folder, "a/") | files_of(folder, "a/backup/") | files_of(folder, "b/")
    path = zipped(tmp_path / "s.zip", files | {"b/surveys.csv": "year,pups,cv\n1990,5,x"})
    with pytest.raises(InputError, match=r"several stocks: a, b\. Name one") as refusal:
        sealjax.load(path)
    assert sealjax.check(str(refusal.value).partition("as in ")[2]).ok
    with pytest.raises(InputError, match=r"s\.zip.b.surveys\.csv, line 2: 'x'"):
        sealjax.load(path / "b")


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"../catches.csv": ""}, "leads out of the zip file"),
        ({"/catches.csv": ""}, "leads out of the zip file"),
        ({"./catches.csv": ""}, "catches.csv twice"),
        ({"catches.csv": None}, "larger than the limit"),
    ],
)
def test_a_zip_file_that_cannot_be_trusted(tmp_path, more, words):
    more = {name: " " * (LARGEST_FILE_BYTES + 1) if x is None else x for name, x in more.items()}
    path = zipped(tmp_path / "s.zip", files_of(native(tmp_path / "s", TABLES)) | more)
    with pytest.raises(InputError, match=words):
        sealjax.load(path)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["s", "s.zip"]


def test_a_zip_file_that_is_empty_damaged_or_unusual(tmp_path):
    files, path = files_of(native(tmp_path / "s", TABLES)), tmp_path / "s.zip"
    with pytest.raises(InputError, match="holds no stock"):
        sealjax.load(zipped(path, {"notes.txt": ""}))
    with pytest.raises(InputError, match="unusual method"):
        sealjax.load(zipped(path, files, zipfile.ZIP_BZIP2))
    path.write_bytes(zipped(path, files).read_bytes()[:200])
    with pytest.raises(InputError, match="is damaged"):
        sealjax.load(path)
