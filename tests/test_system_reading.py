"""The star's velocities and the catalogue, in the forms that users have them."""

import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fuse_lit.core.files import PACKAGE
from fuse_lit.orbits.reading.systems import read_catalogue, read_system

GJ504, ROW = PACKAGE / "data" / "gj504.csv", PACKAGE / "data" / "hd4747_hgca.csv"
ORVARA = "2455000.5 -12.5 1.5 0\n2455100.5 20.25 2.5 0\n"


def velocities(folder, text, **options):
    (file := folder / "rv.dat").write_text(text)
    return read_system(GJ504, file, **options).velocities


@pytest.mark.parametrize(
    "text",
    [
        ORVARA,
        f"# Epoch[JD] RV[m/s] RV_err[m/s] InstrumentID\n{ORVARA}",
        ORVARA.replace(" 0\n", "\r\n"),
        "time mnvel errvel tel\n" + ORVARA.replace(" 0\n", " j\n"),
        "epoch,object,rv,rv_err\n55000,0,-0.0125,0.0015\n55100,0,0.02025,0.0025",
        "mjd;rv (km/s);rv_err\n55000;-0,0125;0,0015\n55100;0,02025;0,0025",
    ],
)
def test_each_form_gives_the_same_velocities(tmp_path, text):
    rvs = velocities(tmp_path, text)
    assert rvs.epochs.tolist() == [55_000, 55_100] and len(rvs.names) == 1
    assert [*rvs.values, *rvs.errors] == pytest.approx([-0.0125, 0.02025, 0.0015, 0.0025])


@pytest.mark.parametrize(
    "text, words",
    [
        ("", "no velocities"),
        (ORVARA + "2455200.5 3.0\n", "row 3"),
        (ORVARA + "2455200.5 abc 1.0 0\n", "not a finite number"),
        (ORVARA + "2455200.5 3.0 0 0\n", "not positive"),
        (ORVARA + "2455200.5 3.0 1.0 0.16\n", "no instrument's number"),
        (ORVARA.replace("24550", "550").replace("24551", "551"), "full JDs"),
        ("2455000.5 -0.0125 0.0015\n2455100.5 0.02 0.0025", "rv_unit"),
        ("time,mnvel,errvel\n14000.5,-12.5,1.5", "JD - 2440000"),
        ("date,rv (m/s),rv_err\n01/02/2009,-12.5,1.5", 'rv_epochs="dmy"'),
        ("jd,rv,rv_err\n2455000.5,-12.5,1.5", "no unit"),
        ("epoch,object,rv,rv_err\n55000,1,-0.01,0.001", "more than the star"),
    ],
)
def test_a_file_that_cannot_be_used_stops_the_fit(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        velocities(tmp_path, text)


def test_the_remedies_that_the_refusals_name_work(tmp_path):
    text = "date,rv (m/s),rv_err\n01/02/2009,-12.5,1.5"
    assert velocities(tmp_path, text, rv_epochs="dmy").epochs.tolist() == [54_863]
    rvs = velocities(tmp_path, "55000 -0.0125 0.0015\n", rv_epochs="mjd", rv_unit="km/s")
    assert (rvs.epochs.item(), rvs.values.item()) == (55_000, -0.0125)


def test_an_instrument_that_is_spelled_two_ways_is_pointed_out():
    table = {"mjd": [55_000, 55_001], "rv (m/s)": [1, 2], "rv_err": [1, 1]}
    system = read_system(GJ504, table | {"instrument": ["HIRES", "hires"]})
    assert any("spell them alike" in warning for warning in system.warnings)


@given(st.lists(st.text("ab,=$/", min_size=1, max_size=3), min_size=1, max_size=5))
def test_instruments_stay_apart_whatever_they_are_called(labels):
    k = range(len(labels))
    table = {"mjd": [55_000.0 + n for n in k], "rv (m/s)": [*k], "rv_err": [1.0] * len(k)}
    rvs = read_system(GJ504, table | {"instrument": labels}).velocities
    assert len(set(rvs.names)) == len(set(labels)) and not set("".join(rvs.names)) & set(",=$/")


def test_files_keep_their_own_zeros_and_none_counts_twice(tmp_path):
    (first := tmp_path / "a.dat").write_text(ORVARA)
    (second := tmp_path / "b.dat").write_text(ORVARA.replace("2455", "2456"))
    assert read_system(GJ504, [first, second]).velocities.names == ("a_0", "b_0")
    with pytest.raises(ValueError, match="count twice"):
        read_system(GJ504, [first, first])


def test_companions_are_numbered_and_the_stars_position_is_refused(tmp_path):
    (file := tmp_path / "p.txt").write_text("2010.1 0.5 0.01 10 1 0 1\n2011.1 0.9 0.01 20 1 0 0\n")
    assert {k: float(d.values[0, 0]) for k, d in read_system(file).companions.items()} == {
        1: 900,
        2: 500,
    }
    file.write_text("epoch,object,sep,sep_err,pa,pa_err,rv,rv_err\n55000,3,500,5,10,1,,\n")
    assert list(read_system(file).companions) == [3]
    file.write_text(file.read_text() + "55000,0,5,1,10,1,,\n")
    with pytest.raises(ValueError, match="star's own position"):
        read_system(file)


def test_the_whole_catalogue_by_number_and_a_row_in_full():
    import orbitize

    motions, _, warnings = read_catalogue(whole := f"{orbitize.DATADIR}/HGCA_vEDR3.fits", 3850)
    assert motions.values[2].tolist() == [519.049, 124.041] and "rounded" in warnings[0]
    for hip, words in (None, "several stars"), (999_998, "no rows"):
        with pytest.raises(ValueError, match=words):
            read_catalogue(whole, hip)
    row = pandas.read_csv(ROW, comment="#").iloc[0].to_dict()
    motions, _, warnings = read_catalogue(row | {"pmra_pmdec_gaia": 0.66, "epoch_ra_hip": 1991.43})
    assert not warnings and motions.correlations.tolist() == [0, 0, 0.66]
    with pytest.raises(ValueError, match="pmra_hg_error"):
        read_catalogue(row | {"pmra_hg_error": 0.0})
