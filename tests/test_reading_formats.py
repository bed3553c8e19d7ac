"""Random tables, written by other programs in every format, come back as they were."""

import math
import warnings
from datetime import date, timedelta

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

import fuse_lit as fl
from fuse_lit.orbits.astrometry import RADEC, SEPPA

NAMES = {
    SEPPA: (["sep", "Sep", "rho", "Separation"], ["pa", "PA", "theta", "PosAng"]),
    RADEC: (
        ["raoff", "dRA", "east", "RA_offset", "ra"],
        ["decoff", "dDec", "north", "delta_dec", "dec"],
    ),
}
ERRORS = ["{}_err", "e_{}", "sigma_{}", "{}_error", "err_{}"]
SIZES = {"mas": 1, "arcsec": 1000, "uas": 0.001, "deg": 1, "rad": 180 / math.pi}
EPOCHS = {
    "MJD": lambda mjd: mjd,
    "epoch": lambda mjd: mjd,
    "JD": lambda mjd: mjd + 2_400_000.5,
    "year": lambda mjd: 2000 + (mjd - 51_544) / 365.25,
    "Date": lambda mjd: str(date(1858, 11, 17) + timedelta(mjd)),
    "UT_date": lambda mjd: (date(1858, 11, 17) + timedelta(mjd)).strftime("%Y %b %d"),
}
WITH_UNITS = ["ecsv", "mrt", "ipac", "latex", "aastex", "votable", "fits", "Table"]
WITHOUT = ["csv", "tab", "rdb", "basic", "commented_header", "fixed_width", "rst"]
WITHOUT += ["fixed_width_two_line", "vizier", "french", "xlsx", "DataFrame"]


def random_table(rng, obscure):
    """A table with names, units and order drawn at random, and the numbers that it stands for."""
    n, kind = rng.integers(1, 7), rng.choice([SEPPA, RADEC])
    epochs = np.sort(rng.choice(np.arange(50_000, 61_000), n, replace=False))
    low, high = ((60, 7), (4000, 359)) if kind == SEPPA else ((-4000, 60), (4000, 4000))
    values, errors = rng.uniform(low, high, (n, 2)).round(2), rng.uniform(0.1, 9, (n, 2)).round(2)
    name = rng.choice(list(EPOCHS))
    columns = [(name, [EPOCHS[name](int(mjd)) for mjd in epochs], None)]
    for k in 0, 1:
        name = rng.choice(NAMES[kind][k])
        units = ["deg", "rad"] if (kind, k) == (SEPPA, 1) else ["mas", "arcsec", "uas"]
        for heading, numbers in (name, values), (rng.choice(ERRORS).format(name), errors):
            unit = str(rng.choice(units))
            columns.append(
                (heading, [float(f"{v:.9g}") for v in numbers[:, k] / SIZES[unit]], unit)
            )
    if obscure:
        k = rng.integers(5)
        columns[k] = ("quux", *columns[k][1:])
    columns.append(("dmag", rng.uniform(5, 15, n).round(1), None))
    columns.append(("Instrument", rng.choice(["GPI", "NIRC2"], n), None))
    instruments = tuple(columns[-1][1])
    names, cells, units = zip(*(columns[k] for k in rng.permutation(len(columns))), strict=True)
    table = Table(list(cells), names=[str(name) for name in names], units=units)
    return table, (epochs, kind, values, errors, instruments)


def save(table, form, path, rng):
    if form == "vizier":
        units = [str(column.unit or "") for column in table.itercols()]
        rows = [table.colnames, units, ["---"] * len(units), *(map(str, row) for row in table)]
        path.write_text("#RESOURCE=yCat\n\n" + "\n".join(map(rng.choice([*"\t;|"]).join, rows)))
        return path
    if form in WITHOUT:
        style = rng.choice(["{}_{}", "{} ({})", "{}[{}]"])
        for column in [column for column in table.itercols() if column.unit]:
            table.rename_column(column.name, style.format(column.name, column.unit))
    if form in ("Table", "DataFrame"):
        return table if form == "Table" else table.to_pandas()
    if form == "xlsx":
        table.to_pandas().to_excel(path := path.with_suffix(".xlsx"), index=False)
    elif form == "french":
        table.to_pandas().to_csv(path, sep=";", decimal=",", encoding="utf-16")
    else:
        with warnings.catch_warnings(action="ignore"):
            prefix = "" if form in ("votable", "fits") else "ascii."
            table.write(path, format=prefix + form, overwrite=True)
    return path


@pytest.mark.parametrize("form", WITH_UNITS + WITHOUT)
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32))
def test_a_table_comes_back_or_is_refused_by_name(tmp_path_factory, form, seed):
    rng = np.random.default_rng([seed, *form.encode()])
    obscure = rng.random() < 0.2
    table, (epochs, kind, values, errors, instruments) = random_table(rng, obscure)
    source = save(table, form, tmp_path_factory.getbasetemp() / "table", rng)
    if obscure:
        with pytest.raises(ValueError, match="quux"):
            fl.read_astrometry(source)
        return
    data = fl.read_astrometry(source)
    assert (data.kinds == kind).all() and data.instruments == instruments
    np.testing.assert_allclose(data.epochs, epochs, atol=1e-3, rtol=0)
    np.testing.assert_allclose(data.values, values, rtol=1e-6)
    np.testing.assert_allclose(data.errors, errors, rtol=1e-6)
    assert data.warnings == () and any("Ignored" in n and "'dmag'" in n for n in data.notes)


PIECES = [*'\n\n,; \t|#&"±-().b', "\\\\", "sep", "pa", "err", "mjd", "mas", "56000", "0.9"]
PIECES += ["sep,err,pa,err,mjd\n", "1,.1,9,1,56000\n", "2012 .9 .1 9 1\n", "# date sep e pa e\n"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), min_size=4))
def test_nonsense_is_read_or_refused_in_one_line(tmp_path_factory, pieces):
    (path := tmp_path_factory.getbasetemp() / "nonsense").write_text("".join(pieces), "utf-8")
    try:
        assert fl.read_astrometry(path).values.isfinite().all()
    except ValueError as error:
        assert str(error).startswith(str(path)) and "\n" not in str(error)
