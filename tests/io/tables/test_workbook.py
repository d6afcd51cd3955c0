import datetime
import io
import zipfile
from pathlib import Path

import openpyxl
import pytest

from casequal import InputError
from casequal.io.tables import sheet, workbook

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
    with pytest.raises(InputError, match=f"limit of {sheet.MAX_CELLS:,} cells"):
        imported(content.getvalue())


@pytest.mark.parametrize(
    ("content", "message"),
    [(saved(Data=ROWS)[:900], "not a readable xlsx"), (b"\xd0\xcf\x11\xe0rest", "no password")],
    ids=["cut short", "old format"],
)
def test_other_files_are_refused(imported, content, message):
    with pytest.raises(InputError, match=message):
        imported(content)


def ods(*rows):
    """An OpenDocument sheet from the XML of its rows."""
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Data">{"".join(rows)}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return content.getvalue()


def ods_row(*cells, repeated=1):
    """Each cell is a kind and a value, or a count of empty cells."""
    keys = {"string": "string-value", "float": "value", "time": "time-value", "date": "date-value"}
    written = (
        f'<table:table-cell table:number-columns-repeated="{cell}"/>'
        if isinstance(cell, int)
        else f'<table:table-cell office:value-type="{cell[0]}" office:{keys[cell[0]]}="{cell[1]}"/>'
        for cell in cells
    )
    head = f'<table:table-row table:number-rows-repeated="{repeated}">'
    return f"{head}{''.join(written)}</table:table-row>"


ODS_ROWS = [
    ods_row(9, repeated=2),
    ods_row(1, *(("string", heading) for heading in ROWS[2][1:]), 1000),
    ods_row(
        1,
        ("string", "Dye"),
        ("time", "PT06H30M00S"),
        ("time", "PT08H00M00S"),
        ("float", 1.234),
        ("float", 1.5),
    ),
    ods_row(2, ("time", "PT22H00M00S"), ("time", "PT24H00M00S"), ("float", 5), ("string", "0,9")),
    ods_row(1024, repeated=1_000_000),
]


def test_xls_and_ods_read_like_xlsx(batches):
    assert batches((Path(__file__).parent / "survey.xls").read_bytes()) == EXPECTED
    assert batches(ods(*ODS_ROWS)) == EXPECTED


def test_cells_keep_their_place_beside_empty_rows_and_columns(imported):
    with pytest.raises(InputError, match="cell E4"):
        imported(saved(Data=[[], *ROWS[1:3], [*ROWS[3][:4], -1.5, 1]]))
    with pytest.raises(InputError, match="cell E4"):
        imported(ods(*(row.replace("1.234", "-1.5") for row in ODS_ROWS)))


def test_coloured_empty_cells_do_not_count(batches):
    book = openpyxl.load_workbook(io.BytesIO(saved(Data=ROWS)))
    for row in (*range(1, 3000), 1_048_576):
        book.active.cell(row, 16_384).fill = openpyxl.styles.PatternFill("solid", "FFFF00")
    book.save(content := io.BytesIO())
    assert batches(content.getvalue()) == EXPECTED


def test_a_value_in_the_last_cell_is_refused(imported):
    book = openpyxl.load_workbook(io.BytesIO(saved(Data=ROWS)))
    book.active["XFD9"] = "x"
    book.save(content := io.BytesIO())
    with pytest.raises(InputError, match="reaches XFD9.*delete stray cells"):
        imported(content.getvalue())
    book.active["XFD1048576"] = "x"
    book.save(content := io.BytesIO())
    for far in (content.getvalue(), ods(*ODS_ROWS, ods_row(16_000, ("float", 1)))):
        with pytest.raises(InputError, match="delete stray cells"):
            imported(far)


@pytest.mark.parametrize("row", [3, 4])
@pytest.mark.parametrize("columns", [[1], [2], [4], [1, 2, 3, 4, 5]])
def test_an_error_cell_is_never_taken_for_an_empty_one(imported, row, columns):
    rows = [list(each) for each in ROWS]
    for column in columns:
        rows[row][column] = "#REF!"
    with pytest.raises(InputError, match=f"row {row + 1}, .*'#REF!'"):
        imported(saved(Data=rows))


def test_error_cells_of_xls_and_ods(imported):
    error = 'office:value-type="string" office:string-value="" calcext:value-type="error">'
    cell = f"<table:table-cell {error}<text:p>#N/A</text:p></table:table-cell>"
    row = ODS_ROWS[3].replace('table:number-columns-repeated="2"/>', f"/>{cell}")
    for content in (ods(*ODS_ROWS[:3], row), (Path(__file__).parent / "error.xls").read_bytes()):
        with pytest.raises(InputError, match="cell B5.*'#N/A'"):
            imported(content)


DAYS = [datetime.datetime(2026, 1, 1) + datetime.timedelta(days=day) for day in range(59)]
DAILY = [10 + day * 7 % 11 for day in range(59)]
HEADINGS = ["Date", "Flow (m3/h)"]
JANUARY, FEBRUARY = ([[DAYS[i], DAILY[i]] for i in days] for days in (range(31), range(31, 59)))
SEQUELS = {
    "alike": [["February"], HEADINGS, *FEBRUARY, ["Total", 400]],
    "columns swapped": [row[::-1] for row in (HEADINGS, *FEBRUARY)],
    "another unit": [["Date", "Flow (m3/d)"], *([day, 24 * flow] for day, flow in FEBRUARY)],
    "another heading": [["Date", "Inflow (m3/h)"], *FEBRUARY],
    "no header": FEBRUARY,
}


@pytest.mark.parametrize("sequel", SEQUELS)
def test_a_sheet_for_each_month_is_one_log(imported, flows, sequel):
    unfilled = [HEADINGS, [datetime.datetime(2026, 3, 1)]]
    book = saved(Notes=[["Read me"]], Jan=[HEADINGS, *JANUARY], Feb=SEQUELS[sequel], Mar=unfilled)
    with pytest.raises(InputError, match="--sheet all if they are one log"):
        imported(book)
    assert flows(imported(book, sheet="all").scenario, 59) == pytest.approx(DAILY)


def test_months_that_number_their_days_follow_each_other(imported, flows):
    jan, feb = ([["Day", HEADINGS[1]], *([t.day, q] for t, q in m)] for m in (JANUARY, FEBRUARY))
    assert flows(imported(saved(Jan=jan, Feb=feb), sheet="all").scenario, 59) == DAILY


def test_a_workbook_needs_no_temporary_folder(batches, monkeypatch, tmp_path):
    content = saved(Data=ROWS)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    assert batches(content) == EXPECTED
