import datetime
import io
import zipfile

import openpyxl
import pytest

from casequal import InputError
from casequal.io.tables import grid, workbook

ROWS = [
    ["Site survey"],
    [],
    [None, "Source", "Start", "End", "Flow (m³/h)", "COD (g/L)"],
    [None, "Dye", datetime.time(6, 30), datetime.time(8), 1.234, 1.5],
    [None, None, datetime.time(22), datetime.timedelta(hours=24), 5, "0,9"],
]
EXPECTED = {"Dye": [(6.5, 8, 1.234, {"COD": 1500}), (22, 24, 5, {"COD": 900})]}


def saved(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        if rows is ROWS:
            sheet.merge_cells("B4:B5")
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_typed_cells_and_merged_sources_on_a_later_sheet(batches):
    assert batches(saved(Notes=[["Read me"], ["Sampled", 2026]], Data=ROWS)) == EXPECTED


def test_two_tables_need_a_choice(imported, batches):
    content = saved(Summer=ROWS[:4], Winter=ROWS)
    with pytest.raises(InputError, match="'Summer', 'Winter'.*--sheet"):
        imported(content)
    with pytest.raises(InputError, match="did you mean 'Winter'"):
        imported(content, sheet="Wintr")
    assert batches(content, sheet="winter") == batches(content, sheet=2) == EXPECTED


def test_dates_lose_their_rounding_noise(batches):
    first = datetime.datetime(2026, 1, 2)
    rows = [[first + datetime.timedelta(hours=i, milliseconds=-3 * i), i + 1] for i in range(3)]
    read = batches(saved(Data=[["Time", "Flow (m3/h)"], *rows]))
    assert read == {"inflow": [(0, 1, 1, {}), (1, 2, 2, {}), (2, 3, 3, {})]}


def test_a_faulty_cell_is_named_with_its_sheet(imported):
    with pytest.raises(InputError, match=r"sheet 'Data'.*cell E4.*'-1\.5' is negative"):
        imported(saved(Data=[*ROWS[:3], [*ROWS[3][:4], -1.5, 1]]))


def test_a_workbook_that_unpacks_to_a_huge_size_is_refused(imported):
    content = io.BytesIO()
    with (
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as part,
    ):
        for _ in range(workbook.MAX_UNPACKED_BYTES // 10**6 + 1):
            part.write(bytes(10**6))
    with pytest.raises(InputError, match="unpacks to more than the limit of 250 MB"):
        imported(content.getvalue())


def test_a_far_away_cell_is_refused_before_memory_is_spent(imported):
    book = openpyxl.load_workbook(io.BytesIO(saved(Data=ROWS)))
    book.active.cell(100_000, 900, "x")
    book.save(content := io.BytesIO())
    with pytest.raises(InputError, match=f"limit of {grid.MAX_CELLS:,} cells"):
        imported(content.getvalue())


@pytest.mark.parametrize(
    ("content", "message"),
    [(saved(Data=ROWS)[:900], "not a readable xlsx"), (b"\xd0\xcf\x11\xe0rest", "is an xls")],
    ids=["cut short", "old format"],
)
def test_other_files_are_refused(imported, content, message):
    with pytest.raises(InputError, match=message):
        imported(content)
