"""Files that another program holds open. Windows' locks are simulated."""

import os

import pytest

import jaxopt_sc as sc
from jaxopt_sc.core import files
from jaxopt_sc.core.files import LockedFileWarning
from tests.io.sheets import refusal
from tests.windows import open_in_excel


def held(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_single_file_goes_under_another_name(tmp_path):
    file = sc.doe.write_settings(tmp_path / "ga.json", sc.GA(population=8))
    with open_in_excel(file), pytest.warns(LockedFileWarning, match="the new is in .*ga-new-1.json"):
        other = sc.doe.write_settings(file, sc.GA(population=16))
    assert [sc.doe.read_settings(path).population for path in (file, other)] == [8, 16]
    assert len(held(tmp_path)) == 2


def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(b"old")
    replace, refusals = os.replace, [PermissionError()] * 2

    def scanned(*names):
        if refusals:
            raise refusals.pop()
        replace(*names)

    monkeypatch.setattr(os, "replace", scanned)
    files.write_together({tmp_path / "a": b"new"})
    assert held(tmp_path) == {"a": b"new"}


def test_the_others_are_written_and_a_stale_file_is_named(tmp_path):
    a, b, c = (tmp_path / f"{name}.csv" for name in "abc")
    files.write_together(dict.fromkeys((a, b, c), b"old"))
    with open_in_excel(a, c), pytest.warns(LockedFileWarning) as notes:
        files.write_together({a: b"new", b: b"new", c: None})
    assert held(tmp_path) == {"a.csv": b"old", "a-new-1.csv": b"new", "b.csv": b"new", "c.csv": b"old"}
    assert len(notes) == 2 and "c.csv" in str(notes[1].message) and "out of date" in str(notes[1].message)


def test_a_later_failure_takes_the_other_name_away_too(tmp_path):
    (tmp_path / "a").write_bytes(b"old")
    (tmp_path / "b").mkdir()
    with open_in_excel(tmp_path / "a"):
        assert "it is a folder" in refusal(files.write_together, {tmp_path / name: b"new" for name in "ab"})
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]


def test_a_folder_of_tables_is_never_half_old(tmp_path):
    sc.save(sc.load("vmi-3"), tmp_path)
    before = held(tmp_path)
    for name in before:
        with open_in_excel(tmp_path / name), pytest.raises(sc.InputError, match="close it and try again"):
            sc.save(sc.load("vmi-5"), tmp_path, overwrite=True)
        assert held(tmp_path) == before
