import pytest
import torch

import fuse_lit as fl

HEADER = "epoch,object,sep,sep_err,pa,pa_err,seppa_corr"
ROWS = ["55197,1,2410.5,8,211.25,1.5,0", "56658,1,2425,1,212.5,0.2,-0.3", "58849,1,2001,2,3,1,0"]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
EXPECTED = [
    [55197, 0, 2410.5, 211.25, 8, 1.5, 0],
    [56658, 0, 2425, 212.5, 1, 0.2, -0.3],
    [58849, 0, 2001, 3, 2, 1, 0],
]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        content = content.encode() if isinstance(content, str) else content
        (tmp_path / "b.csv").write_bytes(content)
        return fl.read_astrometry(tmp_path / "b.csv", **options)

    return read


def table(data):
    return torch.column_stack(
        [data.epochs, data.kinds, data.values, data.errors, data.correlations]
    )


def with_epochs(*epochs):
    return "\n".join([HEADER, *(e + row[5:] for e, row in zip(epochs, ROWS, strict=True))])


SAME = {
    "clean": CLEAN,
    **{e: f"Planète b\n{CLEAN}".encode(e) for e in ("utf-16", "utf-16-be", "utf-32", "mac-roman")},
    "bom": CLEAN.encode("utf-8-sig"),
    "japanese": f"# 惑星\n{CLEAN}".encode("shift-jis"),
    "windows": "MJD;Sep;PA (°);corr\n55197;2410,5 ± 8;211,25 ± 1,5;0\n"
    "56658;2425 ± 1;212,5 ± 0,2;-0,3\n58849;2001 ± 2;3 ± 1;0".encode("cp1252"),
    "ditto marks": "\n".join([f"{HEADER},note", f"{ROWS[0]},a", *(f'{row},"' for row in ROWS[1:])]),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " ,\u00a0"),
    "upper": CLEAN.upper(),
    "crlf and blanks": CLEAN.replace("\n", "\r\n,,,,,,\r\n\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title": f"My planet, sep and pa,,\n\n{CLEAN}",
    "comments": f'"# epoch, sep, pa",,\n{CLEAN}# 55000,1,1,1,1,1,0\n',
    "commented header": f"# {CLEAN}",
    "trailing comment": CLEAN.replace("-0.3", "-0.3  # Keck"),
    "reversed": "\n".join([HEADER, *ROWS[::-1]]),
    "header twice": "\n".join([HEADER, ROWS[0], HEADER, *ROWS[1:]]),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.split()),
    "extra column": "\n".join([f"note,{HEADER}", *(f'"a, b\nc",{row}' for row in ROWS)]),
    "stray quote": "\n".join([f"{HEADER},note", *(f'{row},5" seeing' for row in ROWS)]),
    "thousands": CLEAN.replace("2425", '"2,425"'),
    "minus sign": CLEAN.replace("-", "−"),
    "float object": CLEAN.replace(",1,2", ",1.0,2"),
    "jd": with_epochs("2455197.5", "2456658.5", "2458849.5"),
    "iso": with_epochs("2010-01-01", "2014-01-01T00:00:00Z", "2020/1/1"),
    "quants": "epoch,object,quant1,quant1_err,quant2,quant2_err,quant12_corr,quant_type\n"
    + "\n".join(f"{row},SepPA" for row in ROWS).replace(",0,", ",,"),
    "units": "Epoch,Sep (arcsec),Sep err,PA [deg],PA err,seppa_corr\n"
    "55197,2.4105,.008,211.25,1.5,\n"
    "56658,2.425,.001,212.5,0.2,-0.3\n58849,2.001,.002,3,1,nan",
    "orvara": "# Date Sep Err_sep PA Err_PA\n 2455197.5 2.4105 0.008 211.25 1.5 0 0\n"
    " 2456658.5 2.425 0.001 212.5 0.2 -0.3 \t0\n 2020.0 2.001 0.002 3 1",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_spelling_gives_the_same_measurements(read, content):
    data = read(content)
    torch.testing.assert_close(table(data), torch.tensor(EXPECTED, dtype=torch.float64))
    assert data.warnings == ()


def test_the_epochs_format_is_named(read):
    years = read(with_epochs("2010.0", "2014.0", "2020.0"))
    assert "decimal years" in years.notes[0] and years.epochs[-1] == 58849
    assert "MJD: 2010-01-01 to 2020-01-01" in read(CLEAN).notes[0]
    assert read(with_epochs("1234", "1235", "1236"), epochs="mjd").epochs[0] == 1234


def test_mixed_kinds_companions_and_unused_rows(read):
    content = """epoch,object,quant1,quant1_err,quant2,quant2_err,quant_type
55000,1,10,1,20,2,radec
55001,0,0.1,0.01,,,rv
55002,0,0.1,,,,rv
55003,2,300,1,45,1,seppa
55004,1,-15,2,,,rv
55005,1,0.5,0.1,,,brightness
55006,1,300,1,,,seppa"""
    data = read(content, companion=1)
    assert table(data).tolist() == [[55000, 1, 10, 20, 1, 2, 0], [55004, 2, -15, 0, 2, 1, 0]]
    for words in (
        "2 of the rows, because they measure the star: rows 3-4",
        "row 5",
        "row 7",
        "row 8",
    ):
        assert any(words in warning for warning in data.warnings)
    assert read(content, companion="2").values.tolist() == [[300, 45]]
    assert read("2010 1 .1 5 1 0 0\n2011 2 .1 5 1 0 1", companion=0).values.tolist() == [[1000, 5]]


def test_oddities_are_reported(read):
    assert "day numbers" in read(with_epochs("40179", "41640", "43831")).warnings[0]
    repeated = read(CLEAN + ROWS[0])
    assert len(repeated) == 3 and "none counts twice: row 5" in repeated.warnings[0]
    assert "unit=" in read("epoch,sep,sep_err,pa,pa_err\n55000,0.4,0.01,5,1").warnings[0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("pa_err", "width"), "row 1, column pa_err: no such column"),
        (CLEAN.replace(",pa,", ",bearing,"), "row 1, column pa: no such column"),
        (CLEAN.replace("epoch", "when"), "row 1, column epoch: no such column"),
        (CLEAN.replace("2425,1", "2425,"), "row 3, column sep_err: the cell is empty"),
        (CLEAN.replace("2425,1", "2425,nan"), "row 3, column sep_err: the cell is empty"),
        (CLEAN.replace("2425,1", "2425,0"), "row 3, column sep_err: 0 is not positive"),
        (CLEAN.replace("0.2", "-0.2"), "row 3, column pa_err: -0.2 is not positive"),
        (CLEAN.replace("-0.3", "-1"), "row 3, column seppa_corr"),
        (CLEAN.replace("2425", "inf"), "row 3, column sep: 'inf' is not a finite number"),
        (CLEAN.replace("56658", "#DIV/0!"), "row 3, column epoch"),
        (CLEAN.replace("2425", "2_425"), "row 3, column sep"),
        (CLEAN.replace("212.5", "212,5"), "row 3, column 8: 8 cells stand under 7 names"),
        (CLEAN.replace("56658", "6658"), "row 3, column epoch: 6658 is no plausible"),
        (CLEAN.replace("56658", "01/02/2014"), "row 3, column epoch: .* day first or month first"),
        (CLEAN.replace("56658", "2014-02-30"), "row 3, column epoch: .* is no date"),
        (CLEAN.replace("56658,1", "56658,"), "row 3, column object"),
        (CLEAN.replace("56658,1", "56658,2"), "companions '1', '2'. Pick one"),
        (CLEAN.replace("seppa_corr", "PA"), "row 1, column pa: it appears twice"),
        (CLEAN.replace(",sep,", ",sep (au),"), "unit 'au' is unknown"),
        ("epoch,rv,rv_err\n55000,1,1", "no row has sep and pa"),
        ("2010 410 8 211 1", "row 1, column sep: .*unit="),
        ("2010 .4 .008 211\n2011 .4 .008 211 1", "row 1, column pa_err"),
        (HEADER, "no row measures a companion"),
        ("", "neither a header"),
        (b"PK\x03\x04", "not a text file"),
        pytest.param(b"1" * 2_000_001, "limit of 2 MB", id="large"),
        pytest.param(b"\n" * 30_000, "limit of 20,000 lines", id="long"),
        pytest.param(b"1" * 1_900_000, "neither a header", id="wide"),
    ],
)
def test_a_bad_file_gets_one_line_that_names_the_place(read, content, words):
    with pytest.raises(ValueError, match=words) as caught:
        read(content)
    assert "b.csv" in str(caught.value) and "\n" not in str(caught.value)
