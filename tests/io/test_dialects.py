"""A whole export of a common program reads as it is, and a format that we do not read is named."""

import gzip

import numpy as np
import pandas as pd
import pytest

import openmix as om

from .fields import assert_field, dataset, factors, frame, rows, written

PLAIN = rows("{x} {y} {u} {v}")
TECPLOT = 'TITLE = "ZONE 7"\nVARIABLES = "X"\n"Y"\n"U"\n"V"\n'


def in_blocks(columns, factor=1):
    """A variable at a time, seven values to a line."""
    values = frame(factor)[list(columns)].to_numpy().T.ravel().astype(str)
    return "".join(" ".join(values[start : start + 7]) + "\n" for start in range(0, len(values), 7))


# Each export, with the size of its unit of length.
EXPORTS = {
    "CFD-Post": (
        "[Name]\nPlane 1\n\n[Data]\nX [ m ], Y [ m ], Z [ m ], Velocity [ m s^-1 ], Velocity u [ m s^-1 ], "
        f"Velocity v [ m s^-1 ]\n{rows('{x}, {y}, 0, 9, {u}, {v}')}\n[Faces]\n0, 1, 6, 5\n",
        1,
    ),
    "COMSOL CSV": (
        '% Model,a.mph\n% Version,COMSOL 5.6\n% Date,"Jan 1 2024, 12:00"\n% Nodes,20\n% Length unit,µm\n'
        "% X,Y,spf.U (m/s),u (m/s),v (m/s),T (K)\n" + rows("{x},{y},9,{u},{v},{n}"),
        1e-6,
    ),
    "Fluent": (
        "cellnumber x-coordinate y-coordinate x-coordinate velocity-magnitude x-velocity y-velocity\n"
        + rows("  {n} {x:.9E} {y:.9E} {x:.9E} 9 {u:.9E} {v:.9E}"),
        1,
    ),
    "STAR-CCM+": (
        '"Velocity: Magnitude (m/s)","Velocity[i] (m/s)","Velocity[j] (m/s)","Centroid[X] (mm)","Centroid[Y] (mm)"\n'
        + rows("9,{u},{v},{x},{y}"),
        1e-3,
    ),
    "OpenFOAM raw": ("# U  POINT_DATA 20\n#  x  y  z  U_x  U_y  U_z\n" + rows("{x} {y} 0.05 {u} {v} 1e-19"), 1),
    "SU2": ('"PointID","x","y","Pressure","Velocity_x","Velocity_y"\n' + rows("{n}, {x}, {y}, 1, {u}, {v}"), 1),
    "PIVlab": (
        "PIVlab, ASCII chart output - 13-Mar-2024\nFRAME: 1, filenames: A: a.tif & B: b.tif, conversion factor xy "
        "(px -> m): 0.5, conversion factor uv (px/frame -> m/s): 15\nx [m],y [m],u [m/s],v [m/s],Vector type [-],"
        "vorticity [1/s]\n" + rows("{x},{y},{u},{v},1,NaN"),
        1,
    ),
    "PIVlab Tecplot": (
        '# x [mm] y [mm] u [m/s] v [m/s]\nVARIABLES = "x", "y", "u", "v"\nZONE I=5, J=4, K=1, F=POINT\n' + PLAIN,
        1e-3,
    ),
    "DaVis": ('#DaVis 7.2 2D-vector 16 4 5 "x" "cm" "y" "cm" "" "m/s"\n' + PLAIN.replace(".", ","), 1e-2),
    "DaVis with z": (
        '#DaVis 8.4 3D-vector 16 4 5 1 "" "mm" "" "mm" "" "mm" "velocity" "m/s"\n' + rows("{x} {y} 0 {u} {v} 0.1"),
        1e-3,
    ),
    "DaVis with names": (
        '#DaVis 10.1 2D-vector 16 4 5 "" "mm" "" "mm" "velocity" "m/s"\n'
        "x [mm];y [mm];Vx [m/s];Vy [m/s];|V| [m/s];isValid\n" + rows("{x};{y};{u};{v};9;1"),
        1e-3,
    ),
    "COMSOL with a parameter": ("% Length unit: mm\n% x y u (m/s) @ t=0, Re=5 v (m/s) @ t=0, Re=5\n" + PLAIN, 1e-3),
    "spaces in aligned names": ("X [mm]   Y [mm]   Velocity u [m/s]   Velocity v [m/s]\n" + PLAIN, 1e-3),
    "bare units": ("x mm y mm u m/s v m/s\n" + PLAIN, 1e-3),
    "t and T": ("t,x,y,u,v,T\n" + rows("0,{x},{y},{u},{v},{n}"), 1),
    "images": ("frame,x,y,u,v,height,level\n" + rows("a.tif,{x},{y},{u},{v},{n},{n}"), 1),
    "ERDDAP": (
        "time (UTC),latitude (degrees_north),longitude (degrees_east),water_u (m s-1),water_v (m s-1)\n"
        + rows("2010-01-01T00:00:00Z,{y},{x},{u},{v}"),
        1,
    ),
    "units under names": ("x;y;u;v;salt;T\nmm;mm;m/s;m/s;1e-3;degree_C\n" + rows("{x};{y};{u};{v};35;{n}"), 1e-3),
    "units in cells": ("x,y,u,v\n" + rows("{x} mm,{y} mm,{u}m/s,{v}m/s"), 1e-3),
    "a speed called V": ("x,y,Vx,Vy,V\n" + rows("{x},{y},{u},{v},9"), 1),
    "a speed called U": ("x,y,u,v,U\n" + rows("{x},{y},{u},{v},9"), 1),
    "a temperature with no unit": ("x y u v T\n" + rows("{x} {y} {u} {v} {n}"), 1),
    "the sea floor": ("x y u v depth\n" + rows("{x} {y} {u} {v} {n}"), 1),
    "R": ('"x" "y" "u" "v"\n' + rows('"{n}" {x} {y} {u} {v}'), 1),
    "Fortran": ("x y u v\n" + rows("{x:.6E} {y:.6E} {u:.6E} {v:.6E}").replace("E", "D"), 1),
    "a title of numbers": ("2024 3 13 7\nx y u v\n" + PLAIN + "End of data\n", 1),
    "a spreadsheet": (
        "sep=;\nRun 7;;;;\n;;;;\nnote;x;y;u;v\n" + rows('"a\nb";{x};{y};{u};{v}') + "Total;70;9;1;1\n",
        1,
    ),
    "Tecplot blocks": (TECPLOT + "ZONE T='a'\n I=5, J=4, K=1\n DATAPACKING=BLOCK\n" + in_blocks("xyuv"), 1),
    "Tecplot by default": (TECPLOT + "ZONE I=5 J=4\n" + in_blocks("xyuv"), 1),
    "Tecplot elements": (TECPLOT + "ZONE N=20, E=2, F=FEPOINT, ET=QUADRILATERAL\n" + PLAIN + "1 2 7 6\n2 3 8 7\n", 1),
    "Tecplot repeats": ("variables = z, x, y, u, v\nzone i=5,j=4,f=block\n20*0.5\n" + in_blocks("xyuv"), 1),
    "Tecplot decimal commas": (TECPLOT + "ZONE I=5, J=4, F=POINT\n" + PLAIN.replace(".", ","), 1),
    "Tecplot tiles": (
        TECPLOT + "".join("ZONE I=5, J=2, F=POINT\n" + "".join(PLAIN.splitlines(True)[k : k + 10]) for k in (0, 10)),
        1,
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports(name, tmp_path):
    text, length = EXPORTS[name]
    assert_field(om.read_velocity(written(tmp_path, text)), length)


def test_dantec_states_its_size_and_rejects_vectors(tmp_path):
    header = ">>*HEADER*<<\nGridSize:{Width=5, Height=4}\n>>*DATA*<<\nx (mm)[mm],y (mm)[mm],U[m/s],V[m/s],Status\n"
    body = rows("{x},{y},{u},{v},{hole}")
    assert_field(om.read_velocity(written(tmp_path, header + body)), 1e-3, holes=True)
    with pytest.raises(ValueError, match="15 of 20 rows"):
        om.read_velocity(written(tmp_path, header + "".join(body.splitlines(True)[:15])))


@pytest.mark.parametrize("separator", ["   ", ","])
def test_comsol_gives_each_time_its_columns(separator, tmp_path):
    labels = ["x", "y", *(f"{part} (m/s) @ t={time}" for time in (0, 0.5) for part in "uv")]
    table = frame().assign(u2=frame(2).u, v2=frame(2).v)
    body = "".join(separator.join(map(str, row)) + "\n" for row in table.to_numpy())
    data = om.read_velocity(written(tmp_path, f"% Length unit: m\n% {separator.join(labels)}\n{body}"))
    assert data.t.values.tolist() == [0, 0.5]
    assert factors(data) == [1, 2]


def test_tecplot_zones_that_share_their_grid(tmp_path):
    text = 'VARIABLES = "x [m]" "y [m]" "u [m/s]" "v [m/s]"\n'
    text += "ZONE I=5, J=4, DATAPACKING=BLOCK, SOLUTIONTIME=2.5E-1\n" + in_blocks("xyuv", 2)
    text += "ZONE I=5, J=4, DATAPACKING=BLOCK, SOLUTIONTIME=0\nVARSHARELIST=([1-2]=1)\n" + in_blocks("uv")
    data = om.read_velocity(written(tmp_path, text))
    assert data.t.values.tolist() == [0, 0.25]
    assert factors(data) == [1, 2]
    with pytest.raises(ValueError, match="truncated"):
        om.read_velocity(written(tmp_path, text[:-60]))


def test_tecplot_zones_with_no_times(tmp_path):
    path = written(tmp_path, TECPLOT + "".join("ZONE I=5, J=4\n" + rows("{x} {y} {u} {v}", k) for k in (1, 2, 3)))
    with pytest.raises(ValueError, match="Pass dt"):
        om.read_velocity(path)
    assert factors(om.read_velocity(path, dt=0.1)) == [1, 2, 3]


@pytest.mark.parametrize(
    ("spelt", "separator"), [("{:,.1f}", "\t"), ('"{:,.1f}"', ","), ("{:_.1f}", ";")], ids=["tabs", "quoted", "spaces"]
)
@pytest.mark.parametrize("is_european", [False, True])
def test_thousands(spelt, separator, is_european, tmp_path):
    cells = [[spelt.format(value).replace("_", " ") for value in row] for row in 1000 * frame().to_numpy()]
    if is_european:
        cells = [[cell.translate(str.maketrans(".,", ",.")) for cell in row] for row in cells]
    text = "\n".join(separator.join(row) for row in ["xyuv", *cells])
    assert_field(om.read_velocity(written(tmp_path, text)), 1000, 1000)


def test_a_comma_that_could_be_either(tmp_path):
    text = "x;y;u;v\n500;0;1;1\n1,500;0;1;1\n500;1;1;1\n1,500;1;1;1\n"
    with pytest.raises(ValueError, match="'1,500' in line 3, where the comma could mark decimals or thousands"):
        om.read_velocity(written(tmp_path, text))


@pytest.mark.parametrize(
    ("name", "start", "called"),
    [
        ("a.vtk", b"# vtk DataFile Version 5.1\nx\nBINARY\n", "VTK"),
        ("a.vti", b'<?xml version="1.0"?>\n<VTKFile type="ImageData">', "VTK"),
        ("U", b"/* a banner */\nFoamFile\n{\n version 2.0;", "OpenFOAM"),
        ("a.mat", b"MATLAB 5.0 MAT-file\0", "MATLAB"),
        ("a.plt", b"#!TDV112\x01\0", "binary Tecplot"),
        ("a.grb", b"GRIB\0\0\0\x02", "GRIB"),
        ("a.xlsx", b"PK\x03\x04\x14\0[Content_Types].xml", "Excel"),
        ("B0001.vc7", b"\0\0\0\0", "DaVis"),
        ("a.csv.gz", gzip.compress(b"x,y,u,v"), "gzip"),
        ("a.nc", b"<!DOCTYPE html><title>404</title>", "HTML"),
        ("a.txt", b"% Model: duct.mph\r\n% Nodes: 8\r\n% Coordinates\r\n0 0 0\r\n", "Sectionwise.*from_mesh"),
        ("a.txt", b"% Model: duct.mph\n% Grid\n0 1 2\n", "COMSOL.*Spreadsheet"),
        ("a.xmf", b'<?xml version="1.0"?>\n<Xdmf Version="3.0">', "XDMF"),
        ("a.cgns", b"\x89HDF\r\n", "CGNS"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(name, start, called, tmp_path):
    (tmp_path / name).write_bytes(start)
    with pytest.raises(ValueError, match=f"but .*{called}"):
        om.read_velocity(tmp_path / name)


def test_one_result_from_a_file_a_dataset_and_a_dataframe(tmp_path):
    pytest.importorskip("pyarrow")
    data = dataset("x [mm]", "y [mm]", "u (m s-1)", "v (m s-1)")
    table = data.to_dataframe()
    data.to_netcdf(tmp_path / "field.nc")
    table.to_parquet(tmp_path / "field.parquet")
    table.to_csv(tmp_path / "field.csv")
    for source in (data, table, table.reset_index(), *tmp_path.iterdir()):
        assert_field(om.read_velocity(source), 1e-3)

    path = written(tmp_path, "x,y,u,v\nmm,mm,m/s,m/s\n" + rows("{x},{y},{u},{v}"))
    for source in (path, pd.read_csv(path), pd.read_csv(path, header=[0, 1])):
        assert_field(om.read_velocity(source), 1e-3)
    assert_field(om.read_velocity(pd.DataFrame(frame().to_numpy())))


def test_the_repr_says_what_was_understood(tmp_path):
    for hour in (0, 1, 5):
        body = rows(f"2024-03-13 0{hour}:00,{{x}},{{y}},{{u}},{{v}},{{hole}},{{n}}")
        written(tmp_path, "Date,X_mm,Y_mm,Vx,Vy,isNaN,p\n" + body, f"run{hour}.csv")
    data = om.read_velocity(tmp_path / "*.csv", units={"u": "cm/s"})
    assert data.attrs == {
        "source": "3 parts, run0.csv to run5.csv",
        "x_from": "'X_mm'",
        "y_from": "'Y_mm'",
        "u_from": "'Vx', in cm/s",
        "v_from": "'Vy', in cm/s",
        "t_from": "'Date', as dates",
        "time_span": "2024-03-13 to 2024-03-13 05:00; 3 snapshots, 1 h to 4 h apart",
        "masked": "6 of 60 vectors: flagged by 'isNaN'",
        "zeros": "a patch of vectors that are always zero is land",
        "left_out": "p",
    }
    assert all(note in repr(data) for note in data.attrs.values())

    data.to_netcdf(tmp_path / "saved.nc")
    np.testing.assert_array_equal(om.read_velocity(tmp_path / "saved.nc").u, data.u)
