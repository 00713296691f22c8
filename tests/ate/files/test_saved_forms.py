"""Files as people and spreadsheets save them: the same result as a clean one, or the reason why not."""

import csv
import datetime
import io
import zipfile

import openpyxl
import pytest
from openpyxl.styles import Font

from ate.bench.access import visa_manager
from ate.bench.file import load_bench, locate
from ate.cli import main
from ate.errors import InputError
from ate.files.library import find
from ate.files.serials import read_serials
from ate.files.text import read_text
from ate.files.toml import read_toml
from ate.parts import load_part
from ate.parts.table import read_limits

UNITS = {"VCU": "V", "IDD": "A", "RD": "Ω", "VM": "V", "TSD": "°C"}
CLEAN = """parameter,low,typ,high,unit
VCU,4.225,4.25,4.275,V
IDD,,0.5,6,uA
RD,300,,900,kohm
VM,-0.000001,,0.5 * VCU,V
TSD,-40,,85,°C
"""
CELLS = [
    (4.225, 4.25, 4.275),
    (None, 5e-7, 6e-6),
    (3e5, None, 9e5),
    (-1e-6, None, "0.5 * VCU"),
    (-40, None, 85),
]
SIGNS = CLEAN.replace("uA", "μA").replace("ohm", "Ω").replace("°C", "℃")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "file"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


def cells(path):
    return [row.cells for (row,) in read_limits(path, UNITS, {}).values()]


def workbook(text=CLEAN):
    def typed(cell):
        try:
            return float(cell)
        except ValueError:
            return cell or None

    book = openpyxl.Workbook()
    for row in csv.reader(io.StringIO(text)):
        book.active.append([typed(cell) for cell in row])
    return book


def repacked(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in data for data in members.values())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data.replace(old, new))
    return path


FORMS = {
    **{name: (SIGNS, name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "gb18030")},
    "western": ("Größen, ±5 %\n" + CLEAN.replace("uA", "µA"), "cp1252"),
    "western and valid in GB18030": (CLEAN.replace("uA", "µA"), "cp1252"),
    "chinese headings": (
        SIGNS.replace("parameter,low,typ,high,unit", "符号,最小值,典型值,最大值,单位"),
        "gbk",
    ),
    "tabs": (CLEAN.replace(",", "\t"), "utf-8"),
    "decimal commas": ("sep=;\n" + GERMAN, "utf-8"),
    "expression left with its point": (GERMAN.replace("0,5 *", "0.5 *"), "utf-8"),
    "upper": (CLEAN.upper(), "utf-8"),
    "lower": (SIGNS.lower(), "utf-8"),
    "spaces": ("Limits\r\n\r\n" + CLEAN.replace(",", "\xa0, ").replace("\n", "\r\n,,\r\n"), "utf-8"),
    "dashes": (CLEAN.replace("-", "\u2212").replace(",,", ",—,").replace("0.000001", "1E-06"), "utf-8"),
    "datasheet": (
        "Parameter,Symbol,Min.,Typ.,Max.,Units\n" + "".join(f"Words,{r}\n" for r in CLEAN.splitlines()[1:]),
        "utf-8",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_read_like_the_clean_file(saved, form):
    assert cells(saved(*FORMS[form])) == CELLS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (GERMAN.replace("300", "1.300"), "line 4: RD: low: the point in '1.300' may be"),
        (CLEAN.replace("900", '"1,900"'), "the comma in '1,900' may be"),
        ("parameter;low;high;unit\nVCU;4,225;4,275;V", "the comma in '4,225' may be"),
        ("parameter;low;high;unit\nVCU;4.225;4.275;V", "the point in '4.225' may be"),
        (GERMAN.replace("900", "1.900,5"), "more than one point or comma"),
        (GERMAN.replace("0,5 * VCU", "max(0,5, VCU)"), "comma may be decimal"),
        (CLEAN.replace("uA", "mA").upper(), "line 3: IDD: 'MA' may be milli or mega"),
        (CLEAN.replace("kohm", "mohm").upper(), "'MOHM' may be milli or mega"),
        (CLEAN.replace("kohm", "mΩ").upper(), "'MΩ' may be milli or mega"),
        (CLEAN.replace("kohm", "Mohm").lower(), "'mohm' may be milli or mega"),
        (CLEAN.replace("kohm", "MΩ").lower(), "'mω' may be milli or mega"),
        (SIGNS.encode("cp1252", "replace"), r"line 3: IDD: '\?A' has lost a sign"),
        ("Größe\n".encode("cp1252") + CLEAN.replace("°", "").encode(), "line 1: .* nothing shows whether"),
        (SIGNS.encode() + "Ré".encode("cp1252"), "line 7: this is not UTF-8"),
        (SIGNS.encode("utf-16")[:-1], "begins as UTF-16"),
        (b"\xd0\xcf\x11\xe0", "xls"),
        (b"PK\x03\x04", "damaged"),
        (CLEAN + "VCU,1,2,3,V\n" * 5000, "at most 5,000 rows"),
        (CLEAN + "," * 600 + "x", "at most 500 columns"),
        (CLEAN + "x" * 3000, "at most 2000 characters"),
        (CLEAN + "\n" * 1_100_000, "at most 1,100,000 lines"),
    ],
    ids=lambda text: ascii(text[-25:]),
)
def test_ambiguous_and_huge_tables_are_refused(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        cells(saved(content))


@pytest.mark.parametrize(("unit", "low"), [("mohm", 0.3), ("mΩ", 0.3), ("Mohm", 3e8), ("MΩ", 3e8)])
def test_m_and_mega_are_read_where_the_table_kept_its_case(saved, unit, low):
    assert cells(saved(CLEAN.replace("kohm", unit)))[2][0] == low


def test_a_file_has_a_size_limit(saved):
    with pytest.raises(InputError, match="at most 20 MB"):
        read_text(saved(b" " * 20_000_001))


def test_a_workbook_reads_like_the_clean_file(saved):
    book = workbook("Limits\n\n" + SIGNS)
    book.create_sheet("Cover", 0)["A1"] = datetime.date(2024, 3, 1)
    book["Sheet"]["B4"].number_format = "0.00"
    book["Sheet"]["D5"] = "=2*3"
    book.calculation.fullCalcOnLoad = None
    with pytest.raises(InputError, match=r"row 5: IDD: high: D5 is a formula with no saved value"):
        cells(saved(book))
    path = saved(book)
    assert cells(repacked(path, b"</f>", b"</f><v>6</v>")) == CELLS
    book.calculation.fullCalcOnLoad = True
    with pytest.raises(InputError, match="no saved value"):
        cells(repacked(saved(book), b"</f>", b"</f><v>0</v>"))


def test_a_cell_merged_downwards_counts_in_each_row(saved):
    book = workbook("parameter,low,high,unit\nA,1,2,mV\nB,,3,")
    book.active.merge_cells("B2:B3")
    book.active.merge_cells("D2:D3")
    assert read_limits(saved(book), {"A": "V", "B": "V"}, {})["B"][0].cells == (1e-3, None, 3e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda sheet: setattr(sheet["B2"], "number_format", "0%"), "B2 is formatted as a percentage"),
        (lambda sheet: setattr(sheet["B2"], "number_format", "d-mmm"), "B2 is formatted as a date"),
        (lambda sheet: setattr(sheet["B2"], "number_format", '0.0 "mV"'), "does not show"),
        (lambda sheet: setattr(sheet["B2"], "number_format", "0.0,"), "does not show"),
        (lambda sheet: setattr(sheet["E3"], "font", Font(name="Symbol")), "Symbol font"),
        (lambda sheet: setattr(sheet["D3"], "font", Font(strike=True)), "struck through"),
        (lambda sheet: setattr(sheet["D3"], "value", "#REF!"), "holds the error"),
        (lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True), "row 3: the row is hidden"),
        (lambda sheet: sheet.merge_cells("B2:D2"), "merged across"),
        (lambda sheet: sheet.parent.copy_worksheet(sheet), "could each be the table"),
        (lambda sheet: sheet.parent.create_sheet() and setattr(sheet, "sheet_state", "hidden"), "is hidden"),
        (lambda sheet: sheet.cell(1_000_000, 400, "x"), "may span at most"),
    ],
)
def test_doubtful_workbooks_are_refused(saved, change, cause):
    change((book := workbook()).active)
    with pytest.raises(InputError, match=cause):
        cells(saved(book))


@pytest.mark.parametrize(
    ("old", "new", "times", "cause"),
    [
        (b"</worksheet>", b" ", 51_000_000, "unpack to at most"),
        (b"</sheetData>", b"<row/>", 500_000, "too many cells"),
        (b"</worksheet>", b'<mergeCells><mergeCell ref="A1:XFD1048576"/></mergeCells>', 1, "too many cells"),
        (b"<worksheet", b'<!DOCTYPE x [<!ENTITY a "b">]>', 1, "XML entities"),
    ],
)
def test_small_workbooks_that_unpack_to_huge_ones_are_refused(saved, old, new, times, cause):
    with pytest.raises(InputError, match=cause):
        cells(repacked(saved(workbook()), old, new * times + old))


def test_a_librarys_workbook_stands_in_for_the_shipped_table(tmp_path):
    (folder := tmp_path / "limits").mkdir()
    workbook(read_text(find("limits", "LV51134T.csv"))).save(folder / "LV51134T.xlsx")
    part = load_part("LV51134T", library=[tmp_path])
    assert (part.files[1].suffix, part.limits_hash) == (".xlsx", load_part("LV51134T").limits_hash)
    (folder / "LV51134T.csv").touch()
    with pytest.raises(InputError, match="holds both"):
        load_part("LV51134T", library=[tmp_path])


@pytest.mark.parametrize(
    "text",
    [
        "007\n0012\n1E5",
        "007;\n\n 0012 ;\n1E5;",
        "Lot 7\nS/N\n007\n0012\n1E5\n",
        'Tray\tSerial No.\n1\t="007"\n1\t0012\n2\t1E5',
    ],
)
def test_serial_lists(saved, text):
    assert read_serials(saved(text, "utf-16")) == ["007", "0012", "1E5"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("007\n1.23E+11", "line 2: .* into a number"),
        ("serial;tray\n1,23457E+11;1", "into a number"),
        ("01-Mar", "into a date"),
        ("3/1/2024", "into a date"),
        ("Lot 7\n001\n002", "line 1: .* may be a title"),
        ("Chip\n001", "may be a title"),
        ("1,007\n2,008", "one must be headed 'serial'"),
        ("serial\n1\nTotal", "looks like a total"),
        ("7\n8\n7", "line 3: 7 is on line 1 too"),
    ],
)
def test_doubtful_serial_lists_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_serials(saved(text))


def test_serials_in_a_workbook_are_as_excel_shows_them(saved):
    book = workbook("7\n12\nA1\n123456789012")
    book.active["A1"].number_format = "00000"
    with pytest.raises(InputError, match=r"row 4: .* into a number"):
        read_serials(saved(book))
    book.active["A4"].number_format = "0"
    assert read_serials(saved(book)) == ["00007", "12", "A1", "123456789012"]


def test_a_study_reads_alike_in_any_form(saved, capsys):
    rows = [
        (p, a, t, 4200 + 10 * p + t * p + len(a)) for p in (1, 2, 3) for a in ("Al", "Jörg") for t in (1, 2)
    ]

    def study(content):
        assert main(["grr", str(saved(content)), "--tolerance", "40mV", "--format", "json"]) == 0
        return capsys.readouterr().out

    clean = "part,appraiser,trial,value\n" + "".join(f"{p},{a},{t},{v / 1000}\n" for p, a, t, v in rows)
    other = "Part;Operator;Trial;Reading;Unit\n" + "".join(
        f"{p};{a.upper() if t == 1 else a};{t};{v},0;mV\n" for p, a, t, v in rows
    )
    assert study(clean) == study(other.encode("cp1252")) == study(workbook(clean))
    assert main(["grr", str(saved("part,appraiser,trial,value,note\n1,A,1,4,35,\n"))]) == 2
    assert "if 4,35 is one number" in capsys.readouterr().err


def test_toml_as_pasted_from_a_datasheet(saved):
    text = 'min\xa0=\xa0\u22120.3  # it\'s low\nnote = "a\xa0\u2212 b"\nlong = """\n\u2212"""'
    assert read_toml(saved(text, "gb18030")) == {"min": -0.3, "note": "a\xa0\u2212 b", "long": "\u2212"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\na = “5mV”", "line 2.* straight quotes"),
        ("a = 4,35", "line 1.* decimal point"),
        ("a = 50mV", "line 1.* in quotes"),
        ("a = " + "9" * 400, "a: the number is too large"),
        ("a = " + "[" * 30 + "]" * 30, "nest at most"),
        ("a = " + "[" * 100_000, "nest at most"),
        ("a." * 400_000 + "a = 1", "nest at most"),
        ("#" * 1_000_001, "at most 1 MB"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_toml_errors_give_the_cause(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_toml(saved(text))


BENCH = 'stack = ["smu"]\n[instruments.smu]\ndriver = "{}"\naddress = "{}"\n'
LOOPBACK = "TCPIP::127.0.0.1::5025::SOCKET"


@pytest.mark.parametrize(
    ("before", "address", "after", "cause"),
    [
        ('visa = "./library.so"\n', LOOPBACK, "", "PYVISA_LIBRARY"),
        ('visa = "library.dll@ivi"\n', LOOPBACK, "", "PYVISA_LIBRARY"),
        ("", r"TCPIP::127.0.0.1::inst0\n*RST::INSTR", "", "not a VISA address"),
        ("", "ASRLloop://::INSTR", "", "not a VISA address"),
        ("", LOOPBACK, r'settings = { write_termination = ";*RST\n" }', "write_termination is one of"),
    ],
)
def test_a_bench_file_holds_no_code_or_command(saved, before, address, after, cause):
    driver = load_bench(locate("minimal")).instruments["smu1"].driver
    with pytest.raises(InputError, match=cause):
        load_bench(saved(before + BENCH.format(driver, address) + after))


def test_a_visa_librarys_path_comes_from_the_environment(saved, monkeypatch):
    text = BENCH.format(load_bench(locate("minimal")).instruments["smu1"].driver, LOOPBACK)
    monkeypatch.setenv("PYVISA_LIBRARY", "vendor.dll")
    monkeypatch.setattr("ate.bench.access.ResourceManager", str)
    assert visa_manager(load_bench(saved('visa = "@ivi"\n' + text))) == "vendor.dll"
    assert visa_manager(load_bench(saved(text))) == "@py"
