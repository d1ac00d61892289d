"""Files as people save them give the rows of the clean file."""

import gzip

import numpy as np
import pandas as pd
import pytest

from boxjax._files import writing
from boxjax._files.options import FileOptions
from boxjax._files.reading import Source

DAYS = pd.date_range("2023-12-30", periods=20)
VALUES = np.r_[1234.5, -2.25, np.nan, np.arange(17) * 1000.0]
CLEAN = pd.concat(
    [pd.DataFrame({"unique_id": name, "ds": DAYS.date, "y": VALUES}) for name in ("007", "Café")],
    ignore_index=True,
)
TEXT = CLEAN.to_csv(index=False)
WIDE = CLEAN.pivot(index="ds", columns="unique_id", values="y")


def read(path, content=None, **options):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    table = Source([str(path)], FileOptions(**options), lambda _: None).read().to_pandas()
    return table.astype({"y": float})


def check(found):
    pd.testing.assert_frame_equal(found.sort_values(["unique_id", "ds"], ignore_index=True), CLEAN)


def with_numbers(spell, missing="", **options):
    return CLEAN.assign(y=[missing if np.isnan(x) else spell(x) for x in CLEAN.y]).to_csv(
        index=False, **options
    )


VARIANTS = {
    **{
        name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(TEXT.encode()),
    **{f"separator {x!r}": CLEAN.to_csv(index=False, sep=x) for x in "\t;| "},
    **{f"line end {x!r}": TEXT.replace("\n", x) for x in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n")},
    **{f"missing {x}": CLEAN.to_csv(index=False, na_rep=x) for x in ("NA", "n/a", "NULL", "-")},
    **{
        f"dates {x}": CLEAN.assign(ds=pd.to_datetime(CLEAN.ds)).to_csv(index=False, date_format=x)
        for x in (
            "%d.%m.%Y",
            "%m/%d/%y",
            "%d/%m/%Y",
            "%Y%m%d",
            "%d-%b-%y",
            "%A, %B %d, %Y",
            "%Y/%m/%d 00:00",
        )
    },
    "serial dates": CLEAN.assign(
        ds=(pd.to_datetime(CLEAN.ds) - pd.Timestamp("1899-12-30")).dt.days
    ).to_csv(index=False),
    "decimal comma": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "thousands": with_numbers("{:,.2f}".format),
    "european thousands": with_numbers(
        lambda x: f"{x:,.2f} €".translate(str.maketrans(",.", ".,")), sep=";"
    ),
    "accounting": with_numbers(lambda x: f"(${-x})" if x < 0 else f"${x}"),
    "title": "Sales export\nAs of:,2024-02-01\n\n" + TEXT,
    "padded title": "Sales export,,\n,,\n" + TEXT + "Source: the ledger\n",
    "declared separator": "sep=;\n" + CLEAN.to_csv(index=False, sep=";"),
    "spaces": TEXT.replace(",", " , "),
    "index": CLEAN.to_csv(),
    "other names": CLEAN.set_axis(["Shop", "Booked On", "Revenue"], axis=1)
    .iloc[:, ::-1]
    .to_csv(index=False),
    "upper case": TEXT.replace("unique_id,ds,y", "UNIQUE ID,DS,Y"),
    "no header": CLEAN.to_csv(index=False, header=False),
    "repeated header": CLEAN[:20].to_csv(index=False) + CLEAN[20:].to_csv(index=False),
    "wide": WIDE.to_csv(),
    "total and units": TEXT.replace("y\n", "y\n,(date),(t)\n", 1) + "Total,,99\n",
    "full-width digits": TEXT.replace("1234.5", "\uff11\uff1234.5"),
    "wide with remarks": WIDE.assign(remark="checked").to_csv(),
    "wide with a total": WIDE.to_csv() + "Total,1,2\n",
    "a row for each series": WIDE.T.to_csv(),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_text_variants(tmp_path, name):
    check(read(tmp_path / "data.csv", VARIANTS[name]))


def test_workbooks_parquet_folders_and_globs(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["this"]}).to_excel(book, sheet_name="notes")
        CLEAN.to_excel(book, sheet_name="long", index=False, startrow=2, startcol=1)
        WIDE.to_excel(book, sheet_name="wide")
    check(read(tmp_path / "book.xlsx"))
    check(read(tmp_path / "book.xlsx", sheet="wide"))
    CLEAN.to_parquet(tmp_path / "long.parquet")
    WIDE.to_parquet(tmp_path / "wide.parquet")
    (folder := tmp_path / "each").mkdir()
    for name, part in CLEAN.groupby("unique_id"):
        part[["ds", "y"]].to_csv(folder / f"{name}.csv", index=False)
    for path in "long.parquet", "wide.parquet", "each", "each/*.csv":
        check(read(tmp_path / path))


@pytest.mark.parametrize(
    "text",
    [
        "sales\n1.5\n2\nNA\n4\n",
        "1.5\n2\nNA\n4\n\n",
        "Report\nsales\n1,5\n2\n-\n4\n",
        "sales\n1.5\n2\n\n4\n",
    ],
)
def test_a_single_column(tmp_path, text):
    np.testing.assert_array_equal(read(tmp_path / "one.csv", text).y, [1.5, 2, np.nan, 4])


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["2024Q2", "2024-Q3"], "2024-04-01"),
        (["Mär 2024", "Okt 2024"], "2024-03-01"),
        (["Jan-24", "Feb-24"], "2024-01-01"),
        (["2024-03", "2024-04"], "2024-03-01"),
        (["202412", "202501"], "2024-12-01"),
        (["2024-W02", "2024-W03"], "2024-01-08"),
        (["01/11/2023", "01/12/2023", "01/01/2024"], "2023-11-01"),
        (["1/31/2024 1:30 PM", "1/31/2024 2:30 PM"], "2024-01-31 13:30:00"),
        (["2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00"], "2024-03-31 00:00:00+00:00"),
    ],
)
def test_spellings_of_dates(tmp_path, cells, first):
    assert (
        str(read(tmp_path / "data.csv", "ds,y\n" + "".join(f"{x},1\n" for x in cells)).ds[0])
        == first
    )


@pytest.mark.parametrize(
    ("text", "message", "remedy", "expected"),
    [
        (
            "ds,y\n01/02/2024,1\n01/03/2024,2\n",
            "--date-format day-first",
            {"date_format": "day-first"},
            "2024-02-01 1.0",
        ),
        ("ds;y\n1;1.234\n2;987\n", "--decimal", {"decimal": ","}, "1 1234.0"),
        ("ds\ty\n1\t1,234\n2\t987\n", "--decimal", {"decimal": ","}, "1 1.234"),
        ("id,ds,a,b\nx,1,2,3\n", "--value-col", {"value_col": "B"}, "1 3.0"),
        ("shop,shelf,ds,y\nx,z,1,2\n", "--id-col", {"id_col": "shelf"}, "1 2.0"),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(
    tmp_path, text, message, remedy, expected
):
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "data.csv", text)
    assert "{ds} {y}".format(**read(tmp_path / "data.csv", **remedy).iloc[0]) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("unique_id,ds,y\n", "no rows"),
        (TEXT + "007,2024-03-01,1,234\n", "row 42 has 4 cells"),
        ("ds,y\nsoon,1\nlater,2\n", "--date-format"),
        (b"\x00\x01\x00\x00" * 2 + b"\x00\x00\x07\x07" * 90, "not text"),
        (TEXT.encode() + b"Caf\xe9,2024-03-01,1\n", "Correct that line"),
        (b"PAR1 broken", "whole and readable"),
        (b"PK\x03\x04 broken", "workbook"),
        (gzip.compress(TEXT.encode())[:-30], "whole and readable"),
    ],
)
def test_unreadable_files(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "data.csv", content)


def test_ids_that_look_like_formulas_stay_text_and_come_back(tmp_path):
    import pyarrow as pa

    ids = ["=1+1", "+49", "-x", "@sum", "'=kept", "'plain", 'a,"b"\nc', "../up", "NA"]
    writing.write(
        [pa.table({"unique_id": ids, "ds": [1] * 9, "y": [-1.5] * 9})], str(tmp_path / "out.csv")
    )
    cells = pd.read_csv(tmp_path / "out.csv", keep_default_na=False)
    assert not cells.unique_id.str.match("[=+@-]").any()
    assert (cells.y == -1.5).all()
    assert list(read(tmp_path / "out.csv").unique_id) == ids
