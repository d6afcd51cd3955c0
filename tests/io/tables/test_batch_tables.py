import pytest

from casequal import InputError

HEADER = "source,start (h),end (h),flow (m3/h),COD (mg/L)\n"
BODY = "Dye,6.5,8,18,1500\nDye,13,14,3.6,900\nWash,22,2,9,250.5\n"
CLEAN = HEADER + BODY
EXPECTED = {
    "Dye": [(6.5, 8, 18, {"COD": 1500}), (13, 14, 3.6, {"COD": 900})],
    "Wash": [(22, 2, 9, {"COD": 250.5})],
}
RUSSIAN = """Источник;Начало;Конец;Расход, м3/ч;ХПК, мг/л
Dye;6:30;8:00;18;1500
Dye;13:00;14:00;3,6;900
Wash;22:00;2:00;9;250,5
"""
SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "capitals": HEADER.upper() + BODY,
    "snake case": "source,start_h,end_h,flow_m3_h,cod_mg_l\n" + BODY,
    "camel case": "SourceName,StartTime [h],EndTime [h],FlowRate [m^3/hr],COD ppm\n" + BODY,
    "units row": "Stream,From,To,Q,COD\n,h,h,m³·h⁻¹,mg O2/L\n" + BODY,
    "two-row header": "Source,Start,End,Flow,Concentration (mg/L)\n,h,h,m3/h,COD\n" + BODY,
    "powers of ten": CLEAN.replace("m3/h", "10³ L/h").replace("mg/L", "10^3 µg/L"),
    "a column of units": (
        "Unit,Start (h),End (h),Flow,Unit,COD (mg/L)\n"
        "Dye,6.5,8,5,L/s,1500\nDye,13,14,3.6,m3/h,900\nWash,22,2,216,m3/d,250.5\n"
    ),
    "no units": "source,start,end,flow,COD\n" + BODY,
    "unknown source heading": CLEAN.replace("source", "Kettle"),
    "title, totals and footnote": (
        "Survey, north site\nDate,2026-03-01\n\n" + CLEAN + ",,,,\nTotal,,,30.6,\nSampled in May\n"
    ),
    "repeated header": CLEAN.replace("Wash", HEADER + "Wash"),
    "markdown": (
        "| source | start (h) | end (h) | flow (m3/h) | COD (mg/L) |\n|---|---|---|---|---|\n"
        + "".join(f"| {line.replace(',', ' | ')} |\n" for line in BODY.splitlines())
    ),
    "single spaces": CLEAN.replace(",", " "),
    "aligned": CLEAN.replace(",", "    "),
    "aligned, decimal commas": CLEAN.replace(",", "    ").replace(".", ","),
    "german": (
        "Abwasser Süd;;;;\nAnlage;Beginn;Ende;Durchfluss [l/s];CSB [g/l]\n"
        "Dye;06:30;08:00;5;1,5\n;13:00;14:00;1;0,9\nWash;22:00;02:00;2,5;0,2505\n"
    ).encode("cp1252"),
    "french, volumes and durations": (
        "Ligne;Début;Durée (min);Volume (m³);DCO (mg/l)\n"
        "Dye;6h30;90;27;1\xa0500\nDye;13h00;60;3,6;900\nWash;22h00;240;36;250,5\n"
    ).encode("cp1252"),
    "russian": RUSSIAN.encode("cp1251"),
    "polish": ("Źródło,Początek (h),Koniec (h),Przepływ (m3/h),ChZT\n" + BODY).encode("cp1250"),
    "chinese": ("来源,开始时间（h）,结束时间（h）,流量（m3/h）,COD（mg/L）\n" + BODY).encode("gbk"),
    "japanese": ("発生源,開始時刻(h),終了時刻(h),流量(m3/h),COD(mg/L)\n" + BODY).encode("cp932"),
    "american": (
        "Process,Start time,End time,Flow (m3/d),COD (mg/L),Notes\n"
        'Dye,6:30 AM,8 AM,432,"1,500",\nDye,1:00 PM,2:00 pm,86.4,900,"a, b"\n'
        "Wash,10:00 PM,2:00 AM,216,250.5,Max\n"
    ),
    "military times": (
        "source,start,end,flow m3/h,COD mg/L\n"
        "Dye,0630,0800,18,1500\nDye,1300,1400,3.6,900\nWash,2200,0200,9,250.5\n"
    ),
    "sections": (
        HEADER
        + "Dye,,,,\n,6.5,8,18,1500\n,13,14,3.6,900\nTotal Dye,,,21.6,\nWash,,,,\n,22,2,9,250.5\n"
    ),
    "units in cells": (
        "source,start,end,flow,COD\nDye,390 min,8 h,5 L/s,1.5 g/L\nDye,13 h,14 h,1 L/s,900 ppm\n"
        "Wash,22 h,26 h,9 m3/h,250.5 mg/L\n"
    ),
    "mass of each batch": (
        "source,start (h),end (h),volume (L),COD load (kg)\n"
        "Dye,6.5,8,27000,40.5\ndye,13,14,3600,3.24\nWash,22,2,36000,9.018\n"
    ),
    "periods": (
        "source,time,flow (m3/h),COD (mg/L)\n"
        "Dye,06:30-08:00,18,1500\nDye,13:00 - 14:00,3.6,900\nWash,22:00–02:00,9,250.5\n"
    ),
    "a date column": (
        "Date,source,start,end,flow (m3/h),COD (mg/L)\n"
        "3/4/2026,Dye,6:30,8:00,18,1500\n,Dye,13:00,14:00,3.6,900\n,Wash,22:00,2:00,9,250.5\n"
    ),
    "timestamps": (
        "source,start,end,flow (m3/h),COD (mg/L)\nDye,2026-03-04 06:30,2026-03-04 08:00,18,1500\n"
        "Dye,2026-03-04 13:00,2026-03-04 14:00,3.6,900\n"
        "Wash,2026-03-04 22:00,2026-03-05 02:00,9,250.5\n"
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_reads_like_the_clean_one(batches, form):
    assert batches(SAME[form], cycle=24) == EXPECTED


REFUSED = {
    "unknown unit": (CLEAN.replace("m3/h", "buckets"), r"column 4.*'buckets'.*--unit 4="),
    "unknown bare unit": (CLEAN.replace("(m3/h)", "m3/shift"), "'m3/shift' is not a known unit"),
    "mass flow": (CLEAN.replace("m3/h", "t/h"), "'t/h' is not a known unit of flow"),
    "molar": (CLEAN.replace("mg/L", "mmol/L"), "'mmol/L' is not a known unit of concentration"),
    "negative": (CLEAN.replace("3.6", "-3.6"), r"cell D3.*'-3.6' is negative.*--bad"),
    "text": (CLEAN.replace("900", "<5"), r"cell E3.*'<5' is not a number"),
    "empty": (CLEAN.replace("900", ""), r"cell E3.*the empty cell"),
    "no length": (CLEAN.replace("13,14", "13,13"), "cell C3.*no length"),
    "outside": (CLEAN.replace("13,14", "30,31"), "cell B3.*outside the cycle"),
    "shifted": (CLEAN.replace("3.6", "3,6"), "row 3 .* beyond the last heading"),
    "open quote": (CLEAN.replace("Wash", '"Wash'), "stray quote"),
    "no first source": (CLEAN.replace("Dye,6", ",6"), "cell A2.*no name"),
    "no end": (CLEAN.replace("end (h)", "other"), "no end or duration"),
    "two flows": (CLEAN.replace("COD (mg/L)", "flow (L/s)"), "could both be"),
    "second table": (CLEAN + HEADER.replace("m3/h", "L/s") + BODY, "cell B5"),
    "scaled": (CLEAN.replace("flow", "flow x1000"), "seems to be scaled"),
    "unit in the title": ("Flows in L/s\nstart,end,flow\n0,1,5\n", "title mentions L/s"),
    "header only": (HEADER, "no rows of data"),
    "empty file": ("", "is empty"),
    "no water": ("start,end,flow\n0,24,0\n", "no row has any flow"),
    "1.500": ("start;end;flow;COD\n1;2;5;1.500\n", r"cell D2.*1\.5 or 1500.*--decimal"),
    "8.30": ("start;end;flow\n8.30;9.15;5\n", "decimal hours or a clock time"),
    "short cyrillic": (CLEAN.replace("Dye", "Цех").encode("cp1251"), r"--encoding.*cp1251 \('Цех"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff\xfe", "not a text file"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_fault_is_named_with_its_mend(imported, fault):
    content, message = REFUSED[fault]
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        imported(content, cycle=24)


def test_options_settle_what_was_refused(batches):
    assert batches(REFUSED["unknown unit"][0], cycle=24, units={4: "m3/h"}) == EXPECTED
    assert "Цех" in batches(REFUSED["short cyrillic"][0], cycle=24, encoding="cp1251")
    for mark, value in ((".", 1.5), (",", 1500)):
        read = batches(REFUSED["1.500"][0], cycle=24, decimal=mark)
        assert read == {"inflow": [(1, 2, 5, {"COD": value})]}
    read = batches(REFUSED["8.30"][0], units={"time": "hh.mm"})
    assert read == {"inflow": [(8.5, 9.25, 5, {})]}


def test_a_table_without_a_header_reads_through_options(batches):
    columns = {"source": 1, "start": 2, "end": "C", "flow": 4, "COD": 5}
    assert batches(BODY, cycle=24, columns=columns) == EXPECTED


def test_elapsed_hours_with_idle_time_need_a_cycle(imported):
    with pytest.raises(InputError, match="--cycle"):
        imported("start (h),end (h),flow (m3/h)\n1,19,5\n")


def test_clock_times_take_a_day_and_say_so(imported):
    table = imported(RUSSIAN)
    assert table.scenario.cycle == 24
    assert "The cycle is taken as 24 h" in table.warnings[0]
    with pytest.raises(InputError, match="past midnight"):
        imported(RUSSIAN, cycle=23)


@pytest.mark.parametrize(("days", "cycle"), [(("Mon", "Wednesday"), 168), ((1, 3), 72)])
def test_a_column_of_days_places_the_batches(imported, batches, days, cycle):
    table = imported(
        "Day,Start,End,Flow (m3/h)\n{},08:00,09:00,5\n{},20:00,00:00,7\n".format(*days)
    )
    assert table.scenario.cycle == cycle
    assert batches(table) == {"inflow": [(8, 9, 5, {}), (68, 72, 7, {})]}


def test_a_window_cuts_a_batch_at_its_own_rate(batches):
    read = batches(
        "start,end,volume (m3)\n05:00,07:00,20\n13:00,15:00,8\n", since="06:00", until=14
    )
    assert read == {"inflow": [(0, 1, 10, {}), (7, 8, 4, {})]}


def test_turbidity_is_left_out_with_a_warning_unless_asked_for(imported):
    text = "start,end,flow (m3/h),turbidity\n0,24,5,7.2\n"
    assert imported(text).scenario.pollutants == ()
    asked = imported(text, columns={"turbidity": 4})
    assert (asked.scenario.pollutants, asked.scenario.limited_pollutants) == (("turbidity",), ())
    for table in (imported(text), asked):
        assert "does not blend linearly" in str(table)


def test_a_source_takes_its_usual_spelling(imported):
    names = ("JUICE", "Juice", "Juice.", "Ｊｕｉｃｅ", "Juice")
    rows = "".join(f"{name},{i},{i + 1},5\n" for i, name in enumerate(names))
    table = imported("source,start,end,flow\n" + rows)
    assert list(table.scenario.sources) == ["Juice"]
    assert "'JUICE' is taken to be the source 'Juice'" in str(table)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Сточные воды молочного завода по результатам обследования", "cp1251"),
        ("某食品厂各生产车间的废水排放情况调查表，包括清洗和包装", "gbk"),
        ("冷凍ライン", "cp932"),
        ("공장의 각 생산 라인에서 나오는 폐수를 조사한 결과입니다", "cp949"),
    ],
)
def test_enough_text_reveals_its_code_page(batches, name, encoding):
    assert name in batches(CLEAN.replace("Dye", name).encode(encoding), cycle=24)
