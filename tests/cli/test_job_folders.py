"""What a job may remove, and that its partitions behave like the whole input."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from datasets import long_table
from processes import boxjax

import boxjax as bj

Y = np.array([3.0, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8])
FORECAST = "forecast", "in.csv", "--horizon", 2, "--order", "0,1,0"
# So many that each of the few series here is alone in its own.
PARTITIONS = "--partitions", 64
USERS_FILES = {".env": "secret", ".lock": "mine", ".git/HEAD": "ref", ".git/.boxjax-notes": "x"}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.fixture
def undated(tmp_path):
    """Input for which a seasonal model fails, but only after the job has begun."""
    pd.DataFrame(
        {"unique_id": ["a"] * 12 + ["b"] * 12, "ds": [*range(12)] * 2, "y": [*Y] * 2}
    ).to_csv(tmp_path / "in.csv", index=False)
    return (*FORECAST, "--seasonal-order", "0,1,0", *PARTITIONS)


@pytest.mark.parametrize("files", [USERS_FILES, {}], ids=["dot files", "empty"])
def test_a_job_that_fails_leaves_the_users_folder_as_it_was(tmp_path, undated, files):
    folder = tmp_path / "mine"
    folder.mkdir()
    fill(folder, files)
    before = sorted(folder.rglob("*"))
    assert "needs a period" in boxjax(*undated, "--job", "mine", status=2, cwd=tmp_path).stderr
    assert folder.is_dir()
    assert (sorted(folder.rglob("*")), contents(folder)) == (before, files)


def test_a_job_that_fails_removes_the_folder_that_it_made(tmp_path, undated):
    boxjax(*undated, "--job", "new", status=2, cwd=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_a_job_that_ends_keeps_the_users_files_in_its_own_folder(tmp_path, undated):
    fill(tmp_path / "out.csv.job", USERS_FILES)
    boxjax(*FORECAST, *PARTITIONS, "-o", "out.csv", cwd=tmp_path)
    assert contents(tmp_path / "out.csv.job") == USERS_FILES


@pytest.mark.parametrize("text", ['{"format": 1, "input": 3}', "null", "not json"])
def test_a_folder_with_another_programs_job_json_is_left_alone(tmp_path, undated, text):
    files = {"job.json": text, "rows/00000.arrows": "theirs"}
    fill(tmp_path / "theirs", files)
    assert "--job" in boxjax(*undated, "--job", "theirs", status=2, cwd=tmp_path).stderr
    assert contents(tmp_path / "theirs") == files


def test_an_option_at_its_default_does_not_make_a_job_differ(tmp_path, undated):
    boxjax(*FORECAST, "--job", "job", cwd=tmp_path)
    stored = json.loads((tmp_path / "job" / "job.json").read_text())
    assert stored["options"] == {"horizon": 2, "command": "forecast"}
    defaults = "--seed", 0, "--levels", "95,80", "--absent", "gap", "--method", "ml"
    assert "1 of 1" in boxjax(*FORECAST, *defaults, "--job", "job", cwd=tmp_path).stderr


def both_ways(folder, *arguments):
    """The forecasts and the statuses, which must be the same with and without partitions."""
    results = []
    for partitions in (), PARTITIONS:
        outputs = "-o", "out.parquet", "--status", "status.parquet"
        boxjax(*arguments, *outputs, *partitions, cwd=folder)
        tables = (pq.read_table(folder / name) for name in ("out.parquet", "status.parquet"))
        results.append([table.sort_by("unique_id").to_pandas() for table in tables])
    for whole, partitioned in zip(*results, strict=True):
        pd.testing.assert_frame_equal(partitioned, whole)
    _, statuses = results[0]
    return statuses


def test_a_bad_series_alone_in_its_partition_fails_as_it_does_among_others(tmp_path):
    names = "good", "no future", "text", "bad date"
    table = long_table(dict.fromkeys(names, np.r_[Y, np.nan, np.nan]))
    table = table.assign(price=np.random.default_rng(0).uniform(1, 2, len(table)))
    table = table[table.y.notna() | (table.unique_id != "no future")].astype(
        {"y": object, "ds": str}
    )
    table.loc[table.unique_id == "text", "y"] = "closed"
    table.loc[table.index[-5], "ds"] = "2000-02-30"
    # Enough sound rows for the columns to be recognised.
    others = [table[:14].assign(unique_id=f"z{number}") for number in range(12)]
    pd.concat([*others, table]).to_csv(tmp_path / "in.csv", index=False)

    statuses = both_ways(tmp_path, *FORECAST, "--exog", "price").set_index("unique_id")
    assert list(statuses.status[list(names)]) == ["ok", "failed", "failed", "failed"]
    assert "lacks future values of 'price'" in statuses.reason["no future"]
    assert "'closed'" in statuses.reason["text"]
    assert "'2000-02-30'" in statuses.reason["bad date"]


def test_a_series_without_a_season_alone_in_its_partition_only_falls_back(tmp_path):
    yearly = [long_table({f"y{number}": Y}, freq="YS") for number in range(6)]
    pd.concat([*yearly, long_table({"q": Y}, freq="QS")]).to_csv(tmp_path / "in.csv", index=False)
    statuses = both_ways(tmp_path, *FORECAST, "--seasonal-order", "0,1,0")
    assert list(statuses.status) == ["ok"] + ["fallback"] * 6


def test_if_no_partition_has_future_regressors_the_job_stops_as_the_whole_would(tmp_path):
    table = long_table({"a": Y, "b": Y}).assign(price=np.arange(24.0) ** 2)
    table.loc[5, "unique_id"] = ""  # whose partition can say nothing about it
    table.to_csv(tmp_path / "in.csv", index=False)
    done = boxjax(*FORECAST, "--exog", "price", *PARTITIONS, status=2, cwd=tmp_path)
    assert "lacks future values of 'price'" in done.stderr


def test_a_null_integer_id_fails_alone(tmp_path):
    ids = pa.array([7] * 12 + [None], pa.int32())
    pq.write_table(
        pa.table({"unique_id": ids, "ds": range(13), "y": [*Y, 1.5]}), tmp_path / "in.pq"
    )
    statuses = both_ways(tmp_path, "forecast", "in.pq", *FORECAST[2:])
    assert list(statuses.status) == ["ok", "failed"]
    boxjax("fit", "in.pq", "--order", "0,1,0", *PARTITIONS, "-o", "models.parquet", cwd=tmp_path)
    assert set(bj.load(tmp_path / "models.parquet")) == {7, None}
