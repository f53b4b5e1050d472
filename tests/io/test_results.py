"""The JSON records and the archives keep their layout, and writing them cannot lose data.

The files in ``result_samples`` were written by the first release. They must never be regenerated:
they show that later versions still write all that users' scripts read.
"""

import dataclasses
import json
import math
import os
import stat
import sys
from pathlib import Path

import numpy as np
import pytest

from sparse_pseudoeig import ExceptionalPoint, JordanStructure, PseudoEigResult, Status, Support
from sparse_pseudoeig._io.results import (
    Outcome,
    atomic_writer,
    check_destinations,
    json_error,
    json_record,
    save_npz,
)
from sparse_pseudoeig._result import Candidate, Record

SAMPLES = Path(__file__).with_name("result_samples")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, pipes and permissions")

RESULT = PseudoEigResult(
    eigenvalue=2 + 0.1j,
    support=Support(1, 2),
    X=np.eye(3, 2),
    S=np.array([[0.0, 1.0], [0.0, 0.0]]),
    C=np.eye(3, 1),
    residual=1e-16,
    backward_error=2e-16,
    misfit=3e-17,
    condition=4.5,
    sensitivity=0.75,
    error_estimate=6e-14,
    status=Status.CONVERGED,
    candidates=(Candidate(Support(1, 3), 2.5, 0.25, False), Candidate(Support(1, 2), 2 + 0.1j, 3e-17, True)),
    history=(Record("inverse", 0, 1.9, math.nan), Record("newton", 1, 2 + 0.1j, 3e-17, 4)),
    stats={"preconditioner": "lu", "seconds": {"newton": 0.5}},
)
FAILED = dataclasses.replace(
    RESULT, eigenvalue=5 + 0j, condition=math.inf, status=Status.NOT_CONVERGED, message="λ did not settle"
)
COMPARISON = {
    name: {"eigenvalue": 2 + 0.1j, "digits": 16, "seconds": 0.5}
    for name in ("pseudoeig", "eigs", "eigs_mean")
}
STRUCTURE = JordanStructure(2 + 0.1j, (2, 1), (2, 1), (np.eye(3, 2), np.eye(3)[:, 2:]), 5e-16, RESULT)
POINT = ExceptionalPoint(np.array([1.5]), 2 + 0.1j, RESULT)
OUTCOMES = {
    "solve": Outcome("solve", "A.mtx", RESULT),
    "jordan": Outcome("jordan", "A.mtx", STRUCTURE),
    "survey": Outcome("survey", "A.mtx", [RESULT, FAILED]),
    "locate": Outcome("locate", "A0.mtx", POINT, {"files": ["A0.mtx", "A1.mtx"]}),
    "demo": Outcome("demo", None, RESULT, {"problem": "a PDE", "exact": 2 + 0.1j, "comparison": COMPARISON}),
}


def strict(line):
    return json.loads(line, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def saved(folder, outcome):
    save_npz(folder / "result.npz", outcome)
    with np.load(folder / "result.npz", allow_pickle=False) as archive:
        return dict(archive)


def assert_includes(new, old):
    """Keys may have been added at any depth, and nothing else may have changed."""
    if isinstance(old, dict):
        for key in old:
            assert_includes(new[key], old[key])
    elif isinstance(old, list):
        for new_item, old_item in zip(new, old, strict=True):
            assert_includes(new_item, old_item)
    else:
        assert (type(new), new) == (type(old), old)


def test_records_still_hold_all_that_the_stored_ones_do():
    lines = [*map(json_record, OUTCOMES.values()), json_error("solve", "B.mtx", "B.mtx: no such file")]
    stored = (SAMPLES / "version1.jsonl").read_text().splitlines()
    assert_includes([strict(line) for line in lines], [strict(line) for line in stored])


@pytest.mark.parametrize("command", OUTCOMES)
def test_archives_still_hold_all_that_the_stored_ones_do(tmp_path, command):
    new = saved(tmp_path, OUTCOMES[command])
    with np.load(SAMPLES / f"version1_{command}.npz", allow_pickle=False) as old:
        assert old["format_version"] == 1
        for key, array in old.items():
            assert (new[key].dtype.kind, new[key].shape) == (array.dtype.kind, array.shape)
            for column in array.dtype.names or [...]:
                np.testing.assert_array_equal(new[key][column], array[column])


def test_an_archive_holds_every_public_field(tmp_path):
    archive = saved(tmp_path, OUTCOMES["solve"])
    assert {field.name for field in dataclasses.fields(RESULT) if field.name[0] != "_"} <= archive.keys()
    assert (archive["eigenvalue"], archive["status"]) == (2 + 0.1j, "CONVERGED")
    assert archive["candidates"]["k"].tolist() == [3, 2]
    assert archive["history"]["stage"].tolist() == ["inverse", "newton"]
    assert strict(archive["stats"].item()) == RESULT.stats
    np.testing.assert_array_equal(archive["X"], RESULT.X)


def test_what_is_not_finite_is_null():
    result = dataclasses.replace(FAILED, eigenvalue=complex(math.nan, 1), residual=np.float32("-inf"))
    record = strict(json_record(Outcome("solve", "A.mtx", result)))
    assert (record["eigenvalue"], record["residual"], record["condition"]) == ([None, 1], None, None)


def test_every_digit_survives():
    result = dataclasses.replace(RESULT, eigenvalue=complex(math.pi, -5e-324))
    assert strict(json_record(Outcome("solve", "A.mtx", result)))["eigenvalue"] == [math.pi, -5e-324]


def test_a_record_is_one_line_of_ascii_whatever_the_name():
    name = "a\nb\x1b[2J\x9bé\udcff.mtx"
    line = json_error("solve", name, "bad")
    assert line.isascii()
    assert line.isprintable()
    assert strict(line)["file"] == name


def test_statistics_of_any_type_need_no_pickling(tmp_path):
    stats = {"count": np.int64(3), "shift": np.complex64(1j), "sizes": np.arange(2), "rate": math.nan}
    archive = saved(tmp_path, Outcome("solve", "A.mtx", dataclasses.replace(RESULT, stats=stats)))
    assert strict(archive["stats"].item()) == {"count": 3, "shift": [0, 1], "sizes": [0, 1], "rate": None}


@pytest.mark.parametrize(("command", "key"), [("jordan", "segre"), ("locate", "parameters")])
def test_a_failed_run_keeps_its_iterate_and_claims_nothing_more(tmp_path, command, key):
    outcome = Outcome(command, "A.mtx", FAILED)
    record = strict(json_record(outcome))
    assert (record["eigenvalue"], record["converged"], record[key]) == ([5, 0], False, None)
    assert key not in saved(tmp_path, outcome)


def test_the_name_is_used_as_given(tmp_path):
    save_npz(tmp_path / "result.dat", OUTCOMES["solve"])
    assert os.listdir(tmp_path) == ["result.dat"]


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, failure):
    path = tmp_path / "result.npz"
    path.write_bytes(b"old")

    def write_half():
        with atomic_writer(path) as handle:
            handle.write(b"half")
            handle.flush()
            assert path.read_bytes() == b"old"
            raise failure

    with pytest.raises(failure):
        write_half()
    assert (os.listdir(tmp_path), path.read_bytes()) == (["result.npz"], b"old")


@posix
def test_replacing_a_file_keeps_its_link_and_its_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    with atomic_writer(link) as handle:
        handle.write(b"new")
    assert link.is_symlink()
    assert (target.read_bytes(), stat.S_IMODE(target.stat().st_mode)) == (b"new", 0o600)


@posix
def test_a_new_file_has_ordinary_permissions(tmp_path):
    (tmp_path / "ordinary").touch()
    save_npz(tmp_path / "result.npz", OUTCOMES["solve"])
    assert (tmp_path / "result.npz").stat().st_mode == (tmp_path / "ordinary").stat().st_mode


@posix
@pytest.mark.parametrize("name", ["A.mat", "folder/../A.mat", "soft", "hard"])
@pytest.mark.parametrize("source", ["A.mat", "A.mat:K", "soft", "-"])
def test_an_input_is_recognized_under_any_name(tmp_path, monkeypatch, name, source):
    monkeypatch.chdir(tmp_path)
    Path("folder").mkdir()
    Path("A.mat").touch()
    os.symlink("A.mat", "soft")
    os.link("A.mat", "hard")
    with open("A.mat") as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        check_destinations([Path("other.npz")], [source])
        with pytest.raises(ValueError, match="it is the input"):
            check_destinations([Path(name)], [source])


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["."], "it is a folder"),
        (["nowhere/result.npz"], "does not exist"),
        (["same.npz", "./same.npz"], "another result"),
        (["missing.npz"], "it is the input"),
        pytest.param(["pipe"], "a device or a pipe", marks=posix),
    ],
)
def test_bad_destinations_are_refused(tmp_path, monkeypatch, names, cause):
    monkeypatch.chdir(tmp_path)
    if names == ["pipe"]:
        os.mkfifo("pipe")
    with pytest.raises(ValueError, match=cause):
        check_destinations([Path(name) for name in names], ["missing.npz"])
