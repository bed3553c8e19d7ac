"""Tables as astronomers write them. Every number is invented."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import fuse_lit as fl
from fuse_lit.orbits.astrometry import RADEC, RV, SEPPA, on_sky
from fuse_lit.orbits.reading.columns import Options
from fuse_lit.orbits.reading.positions import read_positions

FILES = Path(__file__).parent / "astrometry"
EPOCH, SEP, SEP_ERR, PA, PA_ERR = np.loadtxt(
    FILES / "reference.csv", delimiter=",", skiprows=1, usecols=[0, 2, 3, 4, 5]
).T


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "b.txt").write_text(text, "utf-8")
        return fl.read_astrometry(tmp_path / "b.txt", **options)

    return read


def read_for_command(path, **options):
    return read_positions(path, Options(**options, command=True))


def said(data):
    return " ".join([*data.notes, *data.warnings])


def assert_reference(data, n=6):
    """The first `n` positions of reference.csv, in either form."""
    data = data[data.kinds != RV]
    np.testing.assert_allclose(data.epochs, EPOCH[:n], atol=0.6, rtol=0)
    if data.kinds[0] == SEPPA:
        np.testing.assert_allclose(data.values, np.c_[SEP, PA][:n], atol=1e-3)
        np.testing.assert_allclose(data.errors, np.c_[SEP_ERR, PA_ERR][:n], atol=1e-3)
    else:
        offsets = SEP * [np.sin(np.radians(PA)), np.cos(np.radians(PA))]
        np.testing.assert_allclose(data.values, offsets.T[:n], atol=0.6)
        np.testing.assert_allclose(data.errors, 4)


@pytest.mark.parametrize(
    "name",
    """header_values_then_errors.csv header_radec_unknown.csv header_octofitter_radec.csv
    header_pa_rad.csv ecsv_pa_rad.ecsv ecsv_rv_ms.ecsv corr_column_ignored.csv excel_days_mixed.csv
    astropy_mrt.txt astropy_ipac.txt aas_mrt_pa_first.txt paper.tex vizier.tsv header_synonyms.csv
    plus_minus.tsv month_names.csv orvara_instrument.txt""".split(),
)
def test_a_file_gives_the_reference_positions(name):
    assert_reference(fl.read_astrometry(FILES / name))


def test_what_else_the_files_hold():
    velocities = fl.read_astrometry(FILES / "ecsv_rv_ms.ecsv")
    first = velocities[velocities.kinds == RV]
    assert (first.values[0, 0], first.errors[0, 0]) == pytest.approx((4.229, 0.5))
    assert (fl.read_astrometry(FILES / "corr_column_ignored.csv").correlations == -0.9).all()
    assert "2012-03-14 to" in fl.read_astrometry(FILES / "excel_days_mixed.csv").notes[0]
    assert fl.read_astrometry(FILES / "orvara_instrument.txt").instruments == ("NIRC2",) * 6
    assert fl.read_astrometry(FILES / "astropy_mrt.txt").lines.tolist() == [*range(18, 24)]
    ellipse = fl.read_astrometry(FILES / "error_ellipse.txt")
    assert ellipse.kinds[0] == RADEC and ellipse.values[0].tolist() == [3.79, 8.96]
    assert ellipse.errors[0].tolist() == pytest.approx([0.090, 0.066], abs=5e-4)
    assert ellipse.correlations[0] == pytest.approx(0.54, abs=5e-3)


def test_radians_under_orbitizes_names_get_a_warning_whose_remedy_works():
    (warning,) = fl.read_astrometry(FILES / "pa_radians.csv").warnings
    assert "below 2π" in warning and 'columns={"5": "pa_rad"}' in warning
    mended = fl.read_astrometry(FILES / "pa_radians.csv", columns={"5": "pa_rad"})
    assert_reference(mended)
    assert mended.warnings == ()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("orvara_first_row_note.txt", "row 1, column epoch: '2012.2a'"),
        ("planet_column_ignored.csv", "column planet: it holds companions 'b', 'c'"),
        ("orbit_inp.txt", "input file for the program ORBIT"),
        ("orvara_rv_file.dat", "only radial velocities, as in orvara's RV file"),
    ],
)
def test_a_file_is_refused_for_its_real_cause(name, words):
    with pytest.raises(ValueError, match=words):
        fl.read_astrometry(FILES / name)


def test_python_hears_of_arguments_and_the_command_of_flags():
    planets = FILES / "planet_column_ignored.csv"
    with pytest.raises(ValueError, match="Pick one with companion="):
        fl.read_astrometry(planets)
    with pytest.raises(ValueError, match="Pick one with --object"):
        read_for_command(planets)
    assert fl.read_astrometry(planets, companion="C").values[:, 0].tolist() == [471, 435, 394]
    assert "--columns 5=pa_rad" in read_for_command(FILES / "pa_radians.csv").warnings[0]
    assert_reference(read_for_command(FILES / "pa_radians.csv", columns=["pa=pa_rad"]))


def test_a_position_in_both_forms_counts_once(read):
    data = read(
        "epoch,object,raoff,raoff_err,decoff,decoff_err,sep,sep_err,pa,pa_err\n"
        "56000,1,379,4,896,4,973,4,22.9,0.3\n56700,1,442,,832,,942,4,28,0.3"
    )
    assert data.kinds.tolist() == [RADEC, SEPPA] and data.values[0].tolist() == [379, 896]
    assert "as offsets: row 2" in said(data) and "an angle: row 3" in said(data)
    twice = read(
        "epoch,raoff,raoff_err,decoff,decoff_err,sep,sep_err,pa,pa_err\n"
        "56000,379,4,896,4,,,,\n56000,,,,,973,4,22.9,0.3"
    )
    assert "If they are one measurement" in said(twice)


ORVARA = "2012.2 0.973 0.004 22.9 0.3\n2014.116 0.942 0.004 28.0 0.3"
PA_FIRST = "2012.2 22.9 0.3 0.973 0.004\n2014.116 28.0 0.3 0.942 0.004"
POLAR = "56000,973,4,22.9,0.3\n56700,942,4,28.0,0.3"
OFFSETS = "56000,379,4,896,4\n56700,442,4,832,4"
SPACED = POLAR.replace(",", " ")


def with_cells(rows, *cells):
    return "\n".join(row + cell for row, cell in zip(rows.split("\n"), cells, strict=True))


TWO_ROWS = {
    "bare errors": f"MJD,Separation,Error,Position Angle,Error\n{POLAR}",
    "greek": f"MJD,ρ [mas],σ(ρ),θ [°],σ(θ)\n{POLAR}",
    "offsets in greek": f"MJD,Δα cos δ (mas),±,Δδ,±\n{OFFSETS}",
    "d for error": f"t,rho,drho,theta,dtheta\n{POLAR}",
    "shouting": f"MJD-OBS,SEPMAS,SEPERR,PADEG,PAERR\n{POLAR}",
    "one error for both": "mjd,dRA,dDec,sigma\n56000,379,896,4\n56700,442,832,4",
    "octofitter's radians": "epoch,sep,pa,σ_sep,σ_pa\n56000,973,.39968,4,.005236\n"
    "56700,942,.48869,4,.005236",
    "tangential errors": "Date,theta,e_theta,rho,e_rho\n+2000,deg,mas,arcsec,mas\n"
    "12.2,22.9,5.0946,0.973,4\n14.116,28.0,4.9323,0.942,4",
    "the star's coordinates": "epoch,sep,sep_err,pa,pa_err,ra,dec\n"
    + with_cells(POLAR, ",86.8,-51.1", ",86.8,-51.1"),
    "a year of publication": "date,sep,sep_err,pa,pa_err,year\n"
    + with_cells(POLAR, ",2013", ",2015"),
    "a count of visits": "Epoch,sep,e_sep,pa,e_pa,MJD\n1,973,4,22.9,.3,56000\n2,942,4,28,.3,56700",
    "also in au": "mjd,Sep (mas),err,PA,err,Sep (au)\n" + with_cells(POLAR, ",24", ",23"),
    "three date columns": "Year Month Day rho e_rho PA e_PA\n2012 Mar 14 973 4 22.9 .3\n"
    "2014 2 12.0 942 4 28 .3",
    "reduced jd": "HJD-2450000,sep,e_sep,pa,e_pa\n6000.5,973,4,22.9,.3\n6700.5,942,4,28,.3",
    "day first": "date;sep;e_sep;pa;e_pa\n14.03.2012;973;4;22,9;0,3\n12.02.2014;942;4;28;0,3",
    "units in cells": "Date,Sep,PA\n20120314,0.″973 ± 4 mas,22.9° ± 0.3°\n"
    "20140212,942 ± 4 mas,28.°0 ± 0.°3",
    "concise errors": "Date Sep(arcsec) PA\nB2012.2 0.973(4) 22.9(3)\nB2014.116 0.942(4) 28.0(3)",
    "pasted from a pdf": "Table 2\nUT Date Separation (mas) Position Angle (deg) Instrument\n"
    "2012 Mar 14 973 ± 4 22.9 ± 0.3 NIRC2\n2014 Feb 12 942 ± 4 28.0 ± 0.3 GPI\nNote. Errors are 1σ",
    "units with no blanks": f"MJD Sep err PA err\n(mas) (mas) (deg) (deg)\n{SPACED}",
    "units above the names": ",mas,mas,rad,rad\nepoch,sep,sep_err,pa,pa_err\n"
    "56000,973,4,.39968,.005236\n56700,942,4,.48869,.005236",
    "weak names, errors last": "mjd,ra,dec,ra_err,dec_err\n56000,379,896,4,4\n56700,442,832,4,4",
    "a strehl ratio": "mjd,sep,pa,SR,pmra\n56000,973(4),22.9(3),.8,9\n56700,942(4),28.0(3),.7,9",
    "names of two words": f"MJD  Sep (mas)  Sep err  PA  PA err\n{SPACED}",
    "two rows of names": f"Date,Separation,,Position,PA\n,value,error,angle,error\n{POLAR}",
    "markdown": "| MJD | Sep | PA |\n|:--|--:|--:|\n| 56000 | 973 ± 4 | 22.9 ± 0.3 |\n"
    "| 56700 | 942 ± 4 | 28 ± 0.3 |",
    "fixed width": "MJD   Note    Sep e_Sep   PA e_PA\n----- ------- --- ----- ---- ----\n"
    "56000 bad sky 973     4 22.9  0.3\n56700         942     4 28.0  0.3",
    "commented, angle first": f"# Date PA Err_PA Sep Err_Sep\n{PA_FIRST}",
    "commented, with commas": f"# date, PA, error, separation (arcsec), error\n{PA_FIRST}",
    "commented units": f"# date pa err sep err\n# yr deg deg arcsec arcsec\n{PA_FIRST}",
    "commented, in mas": f"# epoch sep sep_err pa pa_err\n{SPACED}",
    "a numbered legend": "# 1 Date\n# 2 PA [deg]\n# 3 PA error\n# 4 Sep [arcsec]\n# 5 Sep error\n"
    + PA_FIRST,
    "orvara, loosely named": f"# Date Sep PA\n{ORVARA}",
    "orvara, in prose": f"# The epoch, then separation and PA with their errors\n{ORVARA}",
    "orvara, with a title": f"Object: Kestrel 12   Date: 2022\n{ORVARA}",
    "orvara, partly named": f"when rho e1 bearing e2\n{ORVARA}",
    "orvara, with a reference": with_cells(ORVARA, " Smith 2013", " Jones 2015"),
    "deluxetable": r"""\documentclass{aastex631} \begin{document}
\begin{deluxetable*}{lccc}[ht] \tablehead{\colhead{Star} & \colhead{Value} & \colhead{Ref.}}
\startdata Mass & $1.2 \pm 0.1$ & 1 \\ \enddata \end{deluxetable*}
\begin{deluxetable*}{lcccc}
\tablecaption{Astrometry of Kestrel 12\,b \label{tab:a}}
\tablehead{
\colhead{UT Date} & \colhead{Instrument} & \colhead{$\rho$\tablenotemark{a}} & \colhead{P.A.} \\
\colhead{} & \colhead{} & \colhead{($\arcsec$)} & \colhead{($^{\circ}$)}
}
\colnumbers \startdata
\cutinhead{Literature}
2012 Mar 14$^{b}$ & Keck/NIRC2 & $0.973\pm0.004$ & \phn22.9 $\pm$ 0.3 \\ % checked
%2013 Jan 1 & GPI & $1\pm1$ & $2\pm1$ \\
\sidehead{This work}
2014 Feb.~12 & GPI & $0.942^{+0.005}_{-0.003}$ & 28\fdg0 $\pm$ 0\fdg3
\enddata \tablecomments{A \& B} \end{deluxetable*}""",
    "aligned on the sign": r"""\begin{tabular}{l r@{$\,\pm\,$}l r@{$\,\pm\,$}l} \toprule
MJD & \multicolumn{2}{c}{$\Delta$RA} & \multicolumn{2}{c}{$\Delta\delta$} \\
& \multicolumn{2}{c}{[mas]} & \multicolumn{2}{c}{[mas]} \\ \midrule
56\,000 & 379 & 4 & 896 & 4 \\ 56\,700 & 442 & 4 & 832 & 4 \\ \bottomrule \end{tabular}""",
    "a column for the sign": r"""MJD & \multicolumn{3}{c}{Sep} & \multicolumn{3}{c}{PA} \\
56000 & 973 & $\pm$ & 4 & 22.9 & $\pm$ & 0.3 \\
56700 & 942 & $\pm$ & 4 & 28.0 & $\pm$ & 0.3 \\""",
}


@pytest.mark.parametrize("text", TWO_ROWS.values(), ids=TWO_ROWS)
def test_a_table_as_people_write_it(read, text):
    assert_reference(read(text), 2)


SECTIONS = r"""\begin{tabular}{lcc} MJD & Sep & PA \\ \multicolumn{3}{c}{Kestrel 12 b} \\
56000 & 973(4) & 22.9(3) \\ 56700 & 942(4) & 28.0(3) \\ \multicolumn{3}{c}{Kestrel 12 c} \\
56000 & 471(4) & 80.0(3) \\ \end{tabular}"""
SURVEY = "Name,Comp,MJD,rho,e_rho,theta,e_theta\nK 1,B,56000,973,4,22.9,.3\n"
SURVEY += "K 1,B,56700,942,4,28,.3\nK 2,B,56000,500,4,1,.3\nK 2,C,56000,700,4,9,.3"
REFUSED = {
    "unknown names": (f"a b c d f\n{ORVARA}", "The columns are 'a', 'b', 'c', 'd', 'f'"),
    "another language": (f"Zeit;Abstand;Fehler;Winkel;Fehler\n{POLAR.replace(',', ';')}", "'Zeit'"),
    "names out of order": (f"when theta e1 size e2\n{PA_FIRST}", "column sep: no such column"),
    "a comment of unknown names": (f"# epoch u u_err w w_err\n{ORVARA}", "'u_err'"),
    "a short comment": (f"# Date PA Sep\n{PA_FIRST}", "'Date', 'PA', 'Sep'"),
    "x and y": (f"mjd,x,x_err,y,y_err\n{OFFSETS}", "x is east in some tables"),
    "small offsets": ("mjd,dra,e_dra,ddec,e_ddec\n56000,.379,.004,.896,.004", "column dra: .*unit"),
    "pixels": (f"mjd,sep (pix),err,pa,err\n{POLAR}", "unit 'pixel'"),
    "coordinates": (f"mjd,RA (deg),err,Dec (deg),err\n{OFFSETS}", "coordinates on the sky"),
    "bare coordinates": ("mjd,ra,err,dec,err\n56000,86.82,1e-5,-51.06,1e-5", "like coordinates"),
    "unknown names and a unit": (f"Jahr Winkel (Grad) Fehler Abstand Fehler\n{PA_FIRST}", "'Jahr'"),
    "another's error": (f"mjd,sep,e_dist,pa,e_pa\n{POLAR}", "column sep_err: no such column"),
    "errors last, unnamed": ("mjd,dra,ddec,err,err\n56000,379,896,4,5", "raoff_err: no such"),
    "errors last, no header": ("2012.2 0.973 22.9 0.004 0.3", "errors exceed .* no header"),
    "upper and lower": ("mjd,sep,E_sep,e_sep,pa,e_pa\n56000,973,5,3,22.9,.3", "appears twice"),
    "an upper limit": ("mjd,sep,e_sep,pa,e_pa\n56000,<30,4,22.9,.3", "row 2, column sep: '<30'"),
    "a footnote": ("mjd,sep,e_sep,pa,e_pa\n56000,973¹,4,22.9,.3", "row 2, column sep"),
    "no day": ("year,month,sep,e_sep,pa,e_pa\n2012,3,973,4,22.9,.3", "row 2, column year"),
    "spreadsheet days": ("date,sep,e_sep,pa,e_pa\n40982,973,4,22.9,.3", 'epochs="excel"'),
    "two headers": (
        f"mjd,sep,err,pa,err\n{POLAR}\nmjd,pa,err,sep,err\n57400,33.4,.3,907,4",
        "row 4: .* one header",
    ),
    "two commented headers": (
        f"# date sep err pa err\n{ORVARA}\n# date pa err sep err\n{PA_FIRST}",
        "row 4: .* one header",
    ),
    "sections": (SECTIONS, "'kestrel 12 b', 'kestrel 12 c'"),
    "a survey": (SURVEY, "'k 1 b', 'k 2 b', 'k 2 c'"),
    "two tables": (SECTIONS * 2, "2 of its tables hold positions"),
    "velocities, no header": ("2457400.5 4064.4 200 0\n2458800.5 3649.4 200 0", "RV file"),
    "damaged ecsv": ("# %ECSV 1.0\n# ---\n# datatype: [\nepoch\n1", "looks like ECSV"),
    "json": ('[{"epoch": 56000}]', "this is JSON"),
    "rows elsewhere": ('<VOTABLE><STREAM href="rows.bin"/></VOTABLE>', "in another file"),
}


@pytest.mark.parametrize(("text", "words"), REFUSED.values(), ids=REFUSED)
def test_what_is_ambiguous_is_refused_by_name(read, text, words):
    with pytest.raises(ValueError, match=words) as caught:
        read(text)
    assert "b.txt" in str(caught.value) and " --" not in str(caught.value)


def test_options_settle_what_was_refused(read):
    assert_reference(read(SECTIONS, companion="b"), 2)
    assert_reference(read(SURVEY, companion="K 1"), 2)
    assert_reference(read("date,sep,e_sep,pa,e_pa\n40982,973,4,22.9,.3", epochs="excel"), 1)
    assert_reference(
        read("date,sep,e_sep,pa,e_pa\n12/02/2014,942,4,28,.3\n" + POLAR, epochs="dmy"), 2
    )
    order = ["epoch", "pa", "pa_err", "sep (arcsec)", "sep_err"]
    for header in "", "a b c d f\n", "# Date Sep Err PA Err\n":
        assert_reference(read(header + PA_FIRST, columns=order), 2)
    xy = f"mjd,x,x_err,y,y_err\n{OFFSETS}"
    asked = {"x": "raoff", "X_ERR": "raoff_err", 4: "decoff", "y_err": "decoff_err"}
    assert_reference(read(xy, columns=asked), 2)
    for wrong, words in (
        ({"z": "sep"}, "names 'z'"),
        ({"x": "width"}, "'width'"),
        (["sep"], "the 5"),
    ):
        with pytest.raises(ValueError, match=words):
            read(xy, columns=wrong)


def test_whatever_is_left_out_is_named(read):
    data = read(
        "55000,1,1,1,1,,\nmjd,sep,e_sep,pa,e_pa,dmag,cov\n"
        + with_cells(POLAR, ",9,0.1", ",9,0.1")
        + "\n57400,907,4,,,9,\nSee the text"
    )
    assert_reference(data, 2)
    assert "Ignored columns: 'dmag', 'cov'." in data.notes
    for words in "header: row 1", "incomplete: row 5", "text: row 6", "no account of 'cov'":
        assert words in " ".join(data.warnings)
    assert "whatever row 1 says" in said(read(f"# the angle and then the separation\n{PA_FIRST}"))


def test_rho_beside_offsets_is_their_correlation(read):
    data = read("MJD,ΔRA,σ_ΔRA,ΔDec,σ_ΔDec,ρ,Inst.\n" + with_cells(OFFSETS, ",-.9,GRAVITY", ",.2,"))
    assert data.correlations.tolist() == [-0.9, 0.2] and data.instruments == ("GRAVITY", "")
    assert data[data.epochs > 56_500].instruments == ("",)


def test_an_ellipse_beside_a_separation_and_an_angle(read):
    data = read("MJD,sep,PA,err_maj,err_min,err_PA\n56000,20,90,0.3,0.1,0")
    centres, covariances = on_sky(data)
    np.testing.assert_allclose(centres, [[20, 0]], atol=1e-9)
    np.testing.assert_allclose(covariances, [[[0.01, 0], [0, 0.09]]], atol=1e-9)


def test_a_cds_table_takes_its_columns_from_the_readme(tmp_path):
    lines = (FILES / "aas_mrt_pa_first.txt").read_text().splitlines()
    (tmp_path / "ReadMe").write_text("\n".join(lines[:14]) + "\n")
    (tmp_path / "table.dat").write_text("\n".join(lines[16:]) + "\n")
    assert_reference(fl.read_astrometry(tmp_path / "table.dat"))


def test_tables_in_memory():
    from astropy import units as u
    from astropy.table import QTable, Table
    from astropy.time import Time

    frame = pd.read_csv(FILES / "header_synonyms.csv", parse_dates=["date"])
    columns = {"rho": SEP / 1000 * u.arcsec, "e_rho": SEP_ERR * u.mas, "e_PA": PA_ERR * u.deg}
    table = QTable({"t": Time(EPOCH, format="mjd"), "PA": np.radians(PA) * u.rad, **columns})
    for source in frame, frame.set_index("date"), frame.convert_dtypes(), table, Table(table):
        assert_reference(fl.read_astrometry(source))
    tensors = {"epoch": EPOCH, "sep": SEP, "sep_err": SEP_ERR, "pa": PA, "pa_err": PA_ERR}
    assert_reference(fl.read_astrometry({name: torch.tensor(v) for name, v in tensors.items()}))
    masked = Table(table, masked=True)
    masked["rho"].mask[5] = True
    for source in masked, QTable(masked):
        data = fl.read_astrometry(source)
        assert_reference(data, 5)
        assert "incomplete: row 6" in data.warnings[0]
    with pytest.raises(ValueError, match="The DataFrame, column pa_err: no such column"):
        fl.fit_orbit(frame.drop(columns="PA_err"), (1.2, 0.05), (40, 0.1))
    with pytest.raises(ValueError, match="from this ndarray"):
        fl.read_astrometry(np.zeros((3, 5)))


def test_a_workbook_with_a_title_and_another_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "b.xlsx", engine="openpyxl") as book:
        pd.DataFrame({"mass": [1.2], "parallax": [40]}).to_excel(book, sheet_name="Star")
        frame = pd.read_csv(FILES / "header_synonyms.csv", parse_dates=["date"])
        frame.to_excel(book, sheet_name="b", startrow=2)
        book.sheets["b"].cell(1, 1, "Kestrel 12 b")
    data = fl.read_astrometry(tmp_path / "b.xlsx")
    assert_reference(data)
    assert data.lines[0] == 4 and "sheet 'Star'" in said(data)


def test_plain_text_needs_neither_astropy_nor_openpyxl():
    names = [str(FILES / name) for name in ("header_pa_rad.csv", "vizier.tsv", "paper.tex")]
    code = f"import sys, fuse_lit\nfor name in {names}: fuse_lit.read_astrometry(name)\n"
    code += "assert not {'astropy', 'openpyxl'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=300)
