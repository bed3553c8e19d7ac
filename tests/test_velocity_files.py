"""Files that were once misread in silence. Each is read rightly, or refused with its remedy."""

import ast

import numpy as np
import openpyxl
import pytest
from astropy.io import fits
from astropy.table import Table, vstack
from astropy.time import Time

import fuse_lit as fl
from fuse_lit.cli import main
from fuse_lit.core.files import PACKAGE
from fuse_lit.orbits.reading.cells import parse_epoch
from fuse_lit.orbits.reading.systems import read_catalogue, read_system

GJ504, ROW = PACKAGE / "data" / "gj504.csv", PACKAGE / "data" / "hd4747_hgca.csv"


def read(folder, header, rows, **options):
    """`rows` is a pattern, in which {k} counts four rows, and {half} is 0, 0, 1, 1."""
    lines = [rows.format(k=k, half=k // 2) for k in range(4)]
    (file := folder / "rv.txt").write_text("\n".join([header, *lines]))
    return read_system(GJ504, file, **options)


@pytest.mark.parametrize(
    "header, rows, words, remedy, mjd",
    [
        ("time mnvel errvel", "236{k}.5 1{k} 2", "jd-2454833", {"rv_epochs": "jd-2454833"}, 57193),
        ("time mnvel errvel", "200{k}.5 1{k} 2", "or days", {"rv_epochs": "jd-2457000"}, 59000),
        (
            "# JD v err exposure",
            "245500{k}.5 1{k} 2 60{half}",
            "4",
            {"rv_columns": {4: "ignore"}},
            55000,
        ),
        (
            "# JD v err airmass",
            "245500{k}.5 1{k} 2 {half}",
            "no instrument",
            {"rv_columns": {4: "ignore"}},
            55000,
        ),
        (
            "",
            "245500{k}.5 1{k} 2 0.15 0.03 300",
            "rv_columns",
            {"rv_columns": "epoch,rv,rv_err"},
            55000,
        ),
        ("", "2 1{k} 245500{k}.5 0.15 7", "rv_columns", {"rv_columns": "rv_err,rv,epoch"}, 55000),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_reads_it(tmp_path, header, rows, words, remedy, mjd):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, header, rows)
    rvs = read(tmp_path, header, rows, **remedy).velocities
    assert rvs.epochs[0] == mjd and rvs.values[0] == 0.01 and len(rvs.names) == 1


@pytest.mark.parametrize(
    "header, rows, words",
    [
        ("# Date RV RV_error PlanetID", "245500{k}.5 1{k} 2 0", "a companion's velocities"),
        ("epoch,rv (m/s),rv_err", "{half}1500{k},1{k},2", "some would be before 1928"),
    ],
)
def test_a_file_of_something_else_is_refused(tmp_path, header, rows, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, header, rows)


@pytest.mark.parametrize("name", ["ins_name", "inst_idx", "Spectrograph"])
def test_instruments_are_told_apart(tmp_path, name):
    assert (
        len(read(tmp_path, f"mjd,rv (m/s),rv_err,{name}", "5500{k},1{k},2,{half}").velocities.names)
        == 2
    )


def test_an_ignored_column_of_few_labels_draws_a_warning(tmp_path):
    header, rows = "mjd,rv (m/s),rv_err,era", "5500{k},1{k},2,E{half}"
    assert "few labels" in read(tmp_path, header, rows).warnings[0]
    assert read(tmp_path, header, rows, rv_columns={4: "instrument"}).velocities.names == (
        "E0",
        "E1",
    )


@pytest.mark.parametrize("name, flag", [("bjd", None), ("jdb", None), ("time", "jd")])
def test_a_truncated_jd_is_no_mjd(tmp_path, name, flag):
    header = f"{name}\tvrad\tsvrad\n---\t----\t-----"
    rvs = read(
        tmp_path, header, "5601{k}.75\t-8.1{k}\t0.002", rv_unit="km/s", rv_epochs=flag
    ).velocities
    assert rvs.epochs[0] == 56010.25 and rvs.values[0] == -8.1


def test_velocities_alone_are_a_companion_with_no_position(tmp_path, capsys):
    (file := tmp_path / "star.csv").write_text(
        "epoch,object,rv,rv_err,instrument\n56000,0,0.01,0.002,a\n56400,0,0.03,0.002,b"
    )
    assert read_system(file).unseen == [1]
    assert read_system(GJ504, file, companions=2).unseen == [2]
    with pytest.raises(ValueError, match="needs the star's motion"):
        read_system(GJ504, companions=2)
    assert main(["system", str(file), "--check", "--out", str(tmp_path)]) == 0
    assert "by instrument b" in capsys.readouterr().out and (tmp_path / "data.png").exists()


def test_viziers_names_and_a_fits_record(tmp_path):
    table, (usual, *_) = Table.read(ROW, comment="#"), read_catalogue(ROW)
    record = fits.table_to_hdu(table).data[0]
    for mission, end in {"gaia": "", "hg": "hg", "hip": "hip"}.items():
        table.rename_column(f"pmra_pmdec_{mission}", f"pmRApmDE{end or 'cor'}")
        for axis, short in {"ra": "RA", "dec": "DE"}.items():
            table.rename_column(f"pm{axis}_{mission}", f"pm{short}{end}")
            table.rename_column(f"pm{axis}_{mission}_error", f"e_pm{short}{end}")
    for source in table, record:
        motions, *_ = read_catalogue(source)
        assert motions.values.equal(usual.values) and motions.errors.equal(usual.errors)
        assert motions.correlations.equal(usual.correlations)


def test_the_catalogues_edition_is_told_by_its_first_star():
    star, first = Table.read(ROW, comment="#"), Table.read(ROW, comment="#")
    star["epoch_ra_gaia"] = star["epoch_dec_gaia"] = [2015.41]
    star["chisq"] = first["chisq"] = 1.0
    first["hip_id"] = 1
    assert "DR2" not in " ".join(read_catalogue(vstack([first, star]), 3850)[2])
    first["epoch_ra_gaia"] = [2015.60211565]
    with pytest.raises(ValueError, match="DR2 edition"):
        read_catalogue(vstack([first, star, star]), 3850)
    del star["chisq"]
    assert "DR2" in " ".join(read_catalogue(star)[2])


POSITIONS = {
    "epoch": 55_000.0 + 600 * np.arange(8),
    "sep": np.full(8, 400.0),
    "sep_err": np.full(8, 2.0),
    "pa": 350.0 + 15 * np.arange(8) - 360 * (np.arange(8) > 0),
    "pa_err": np.full(8, 0.3),
}


@pytest.mark.parametrize("row", [0, 3, 7])
def test_a_position_that_is_half_a_turn_off_is_named(row):
    assert not fl.read_astrometry(POSITIONS).warnings
    flipped = (POSITIONS["pa"] + 180 * (np.arange(8) == row)) % 360
    (warning,) = fl.read_astrometry(POSITIONS | {"pa": flipped}).warnings
    assert warning.endswith(f"180° off: row {row + 1}.")


def test_positions_that_lack_forty_thousand_days_draw_a_warning():
    epochs = POSITIONS["epoch"] - 40_000 * (np.arange(8) < 3)
    assert "40,000" in fl.read_astrometry(POSITIONS | {"epoch": epochs}).warnings[0]


@pytest.mark.parametrize("text", ["J2016.0", "B1900.0", "B1987.25"])
def test_julian_and_besselian_epochs(text):
    assert parse_epoch(text)[0] == pytest.approx(Time(text).mjd, abs=1e-4)


def test_a_fits_table_with_times(tmp_path):
    Table(POSITIONS | {"epoch": Time(POSITIONS["epoch"], format="mjd")}).write(tmp_path / "a.fits")
    assert fl.read_astrometry(tmp_path / "a.fits").epochs.tolist() == POSITIONS["epoch"].tolist()


def test_a_formula_with_no_value_is_no_blank(tmp_path):
    book = openpyxl.Workbook()
    for row in list(POSITIONS), [55000, 400, 2, 10, 0.3], [55600, "=B2+1", 2, 20, 0.3]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="cell B3 has no stored value"):
        fl.read_astrometry(tmp_path / "a.xlsx")


def test_no_assertion_does_work_that_python_o_would_skip():
    for file in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Assert):
                assert not any(isinstance(part, ast.NamedExpr) for part in ast.walk(node)), file


def two_instruments(folder, north, south, header="time mnvel errvel tel", **options):
    rows = [f"245600{k}.5 {80 + k} {north} north" for k in range(6)]
    rows += [f"245610{k}.5 17.4{k} {south} south" for k in range(3)]
    (file := folder / "rv.txt").write_text("\n".join([header, *rows]))
    return read_system(GJ504, file, **options)


def test_each_instruments_unit_is_judged_for_itself(tmp_path):
    system = two_instruments(tmp_path, 3, 0.003)
    assert system.velocities.errors.tolist() == pytest.approx([0.003] * 9)
    assert system.velocities.values[[0, 6]].tolist() == pytest.approx([0.08, 17.4])
    assert any("'south'" in warning and "km/s" in warning for warning in system.warnings)
    insisted = two_instruments(tmp_path, 3, 0.003, rv_unit="m/s")
    assert insisted.velocities.values[6] == pytest.approx(0.0174)
    assert any("Check each instrument" in warning for warning in insisted.warnings)


@pytest.mark.parametrize("north, south", [(3, 0.05), (0.3, 0.003)])
def test_an_instrument_that_could_be_in_either_unit_is_refused(tmp_path, north, south):
    with pytest.raises(ValueError, match="the errors of 'south'"):
        two_instruments(tmp_path, north, south)


def test_rows_in_another_unit_with_no_instrument_are_refused(tmp_path):
    with pytest.raises(ValueError, match="row 8.*as if it were in km/s"):
        two_instruments(tmp_path, 3, 0.003, header="time mnvel errvel notes")
