"""Files that hold several times."""

import json

import numpy as np
import pytest

import openmix as om
from openmix.mesh.readers import read_mesh
from tests.mesh.readers.ducts import duct, speed, volume
from tests.meshes import LENGTH, hexahedra, pv

h5py = pytest.importorskip("h5py")

TIMES = [0.5, 1.0, 1.5]


def pvd(folder, grids):
    for index, grid in enumerate(grids):
        grid.save(folder / f"duct_{index}.vtu")
    rows = "".join(f'<DataSet timestep="{time}" file="duct_{index}.vtu"/>' for index, time in enumerate(TIMES))
    (folder / "duct.pvd").write_text(f'<VTKFile type="Collection"><Collection>{rows}</Collection></VTKFile>')
    return folder / "duct.pvd"


def series(folder, grids):
    pvd(folder, grids)
    files = [{"name": f"duct_{index}.vtu", "time": time} for index, time in enumerate(TIMES)]
    (folder / "duct.vtu.series").write_text(json.dumps({"file-series-version": "1.0", "files": files}))
    return folder / "duct.vtu.series"


def xdmf_grid(grid, name, values, time=None):
    def item(array, kind="Float"):
        numbers = " ".join(map(str, array.ravel().tolist()))
        shape = " ".join(map(str, array.shape))
        return f'<DataItem Dimensions="{shape}" NumberType="{kind}" Precision="8" Format="XML">{numbers}</DataItem>'

    return (
        f'<Grid Name="mesh"><Topology TopologyType="Hexahedron" NumberOfElements="{grid.n_cells}">'
        f'{item(hexahedra(grid), "Int")}</Topology><Geometry GeometryType="XYZ">{item(grid.points)}</Geometry>'
        + ("" if time is None else f'<Time Value="{time}"/>')
        + f'<Attribute Name="{name}" AttributeType="{"Vector" if values.ndim > 1 else "Scalar"}" Center="Cell">'
        f"{item(values)}</Attribute></Grid>"
    )


def xdmf(folder, grids):
    """As FEniCS writes it, with a series and a mesh for each field."""
    text = ""
    for name, column in (("p", 2), ("u", slice(None)), ("c", 0)):
        steps = [xdmf_grid(grid, name, grid["U"][:, column], time) for grid, time in zip(grids, TIMES, strict=True)]
        text += f'<Grid Name="{name}" GridType="Collection" CollectionType="Temporal">{"".join(steps)}</Grid>'
    (folder / "duct.xmf").write_text(f'<Xdmf Version="3.0"><Domain>{text}</Domain></Xdmf>')
    return folder / "duct.xmf"


def ensight(folder, grids):
    """As Fluent writes it: names in quotes, and a section of scripts."""

    def column(values):
        return "".join(f"{value:12.5e}\n" for value in values.T.ravel())

    grid = grids[0]
    cells = "".join("".join(f"{point + 1:10d}" for point in cell) + "\n" for cell in hexahedra(grid))
    (folder / "duct.geo").write_text(
        f"duct\n\nnode id off\nelement id off\npart\n{1:10d}\nfluid\ncoordinates\n{grid.n_points:10d}\n"
        f"{column(grid.points)}hexa8\n{grid.n_cells:10d}\n{cells}"
    )
    for index, grid in enumerate(grids):
        (folder / f"duct{index}.vel").write_text(f"velocity\npart\n{1:10d}\nhexa8\n{column(grid['U'])}")
    (folder / "duct.encas").write_text(
        'FORMAT\ntype: ensight gold\nGEOMETRY\nmodel: "duct.geo"\n'
        'VARIABLE\nvector per element: 1 velocity "duct*.vel"\n'
        "TIME\ntime set: 1\nnumber of steps: 3\nfilename start number: 0\nfilename increment: 1\n"
        f'time values: {" ".join(map(str, TIMES))}\nSCRIPTS\nmetadata: "duct.xml"\n'
    )
    return folder / "duct.encas"


def vtkhdf(folder, grids):
    grid = grids[0]
    with h5py.File(folder / "duct.vtkhdf", "w") as file:
        root = file.create_group("VTKHDF")
        root.attrs.update(Version=[2, 0], Type=np.bytes_("UnstructuredGrid"))
        root.update(NumberOfPoints=[grid.n_points], NumberOfCells=[grid.n_cells], Points=grid.points)
        root.update(NumberOfConnectivityIds=[8 * grid.n_cells], Connectivity=grid.cell_connectivity)
        root.update(Offsets=8 * np.arange(grid.n_cells + 1), Types=grid.celltypes)
        root["CellData/U"] = np.concatenate([grid["U"] for grid in grids])
        steps = root.create_group("Steps")
        steps.attrs["NSteps"] = 3
        steps.update(Values=TIMES, NumberOfParts=[1] * 3, PartOffsets=[0] * 3, PointOffsets=[0] * 3)
        steps.update(CellOffsets=[[0]] * 3, ConnectivityIdOffsets=[[0]] * 3)
        steps["CellDataOffsets/U"] = grid.n_cells * np.arange(3)
    return folder / "duct.vtkhdf"


def cgns(folder, grids):
    def node(parent, name, label, values=None):
        group = parent.create_group(name, track_order=True)
        if isinstance(values, str):
            values = np.frombuffer(values.encode(), np.int8)
        kind = "MT" if values is None else {"i1": "C1", "i4": "I4", "f4": "R4", "f8": "R8"}[values.dtype.str[1:]]
        group.attrs.update(name=np.array(name, "S33"), label=np.array(label, "S33"), type=np.array(kind, "S3"))
        group.attrs["flags"] = np.int32([1])
        if values is not None:
            group[" data"] = values
        return group

    grid = grids[0]
    with h5py.File(folder / "duct.cgns", "w", track_order=True) as file:
        file.attrs.update(name=np.array("HDF5 MotherNode", "S33"), label=np.array("Root Node of HDF5 File", "S33"))
        file.attrs["type"] = np.array("MT", "S3")
        file[" format"] = np.frombuffer(b"IEEE_LITTLE_32\0", np.int8)
        node(file, "CGNSLibraryVersion", "CGNSLibraryVersion_t", np.float32([3.3]))
        base = node(file, "Base", "CGNSBase_t", np.int32([3, 3]))
        node(node(base, "Steps", "BaseIterativeData_t", np.int32([3])), "TimeValues", "DataArray_t", np.array(TIMES))
        zone = node(base, "fluid", "Zone_t", np.int32([[grid.n_points], [grid.n_cells], [0]]))
        node(zone, "ZoneType", "ZoneType_t", "Unstructured")
        coordinates = node(zone, "GridCoordinates", "GridCoordinates_t")
        cells = node(zone, "Cells", "Elements_t", np.int32([17, 0]))
        node(cells, "ElementRange", "IndexRange_t", np.int32([1, grid.n_cells]))
        node(cells, "ElementConnectivity", "DataArray_t", np.int32(grid.cell_connectivity + 1))
        for axis, values in zip("XYZ", grid.points.T, strict=True):
            node(coordinates, f"Coordinate{axis}", "DataArray_t", np.array(values))
        for index, grid in enumerate(grids):
            solution = node(zone, f"Solution{index}", "FlowSolution_t")
            node(solution, "GridLocation", "GridLocation_t", "CellCenter")
            for axis, values in zip("XYZ", grid["U"].T, strict=True):
                node(solution, f"Velocity{axis}", "DataArray_t", np.array(values))
        pointers = np.frombuffer("".join(f"Solution{index}".ljust(32) for index in range(3)).encode(), np.int8)
        node(node(zone, "Steps", "ZoneIterativeData_t"), "FlowSolutionPointers", "DataArray_t", pointers.reshape(3, 32))
    return folder / "duct.cgns"


def exodus(folder, grids):
    from scipy.io import netcdf_file

    grid = grids[0]
    with netcdf_file(folder / "duct.e", "w") as file:
        file.title = "duct"
        file.version = file.api_version = np.float32(5.1)
        file.floating_point_word_size, file.file_size = np.int32([8, 1])
        sizes = {"time_step": None, "len_string": 33, "len_name": 33, "num_dim": 3, "num_el_blk": 1, "num_elem_var": 3}
        sizes |= {"num_nodes": grid.n_points, "num_elem": grid.n_cells, "num_el_in_blk1": grid.n_cells}
        for name, size in (sizes | {"num_nod_per_el1": 8}).items():
            file.createDimension(name, size)

        def variable(name, kind, dimensions, values):
            file.createVariable(name, kind, dimensions.split())[:] = values
            return file.variables[name]

        variable("time_whole", "d", "time_step", TIMES)
        variable("eb_status", "i", "num_el_blk", [1])
        variable("eb_prop1", "i", "num_el_blk", [1]).name = "ID"
        variable("connect1", "i", "num_el_in_blk1 num_nod_per_el1", hexahedra(grid) + 1).elem_type = "HEX8"
        names = np.array(["vel_x", "vel_y", "vel_z"], "S33").view("S1").reshape(3, 33)
        variable("name_elem_var", "c", "num_elem_var len_name", names)
        for axis, name in enumerate("xyz"):
            variable(f"coord{name}", "d", "num_nodes", grid.points[:, axis])
            values = np.array([grid["U"][:, axis] for grid in grids])
            variable(f"vals_elem_var{axis + 1}eb1", "d", "time_step num_el_in_blk1", values)
    return folder / "duct.e"


def with_comsol_arrays(labels, grids):
    combined = grids[0].copy()
    combined.clear_data()
    for label, grid in zip(labels, grids, strict=True):
        for axis, values in zip("xyz", grid["U"].T, strict=True):
            combined[f"Velocity_field,_{axis}-component_@_{label}"] = values
    return combined


def comsol(folder, grids):
    with_comsol_arrays([f"t={time:g}" for time in TIMES], grids).save(folder / "duct.vtu")
    return folder / "duct.vtu"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("write", [pvd, series, xdmf, ensight, vtkhdf, cgns, exodus, comsol])
def test_the_latest_time_is_read_unless_another_is_asked_for(tmp_path, write):
    path = write(tmp_path, [duct(1), duct(2), duct(4)])

    with pytest.warns(om.MixingWarning, match="unsteady.* 50%"):
        latest = read_mesh(path)
    assert speed(latest) == 4
    assert volume(latest) == pytest.approx(LENGTH)
    assert latest.provenance.time.startswith("1.5, the latest of 3")
    assert speed(read_mesh(path, time=1)) == 2
    with pytest.raises(ValueError, match=r"only the times 0\.5, 1, 1\.5"):
        read_mesh(path, time=2)


def test_a_series_that_has_settled_or_has_a_mean_needs_no_warning(tmp_path):
    assert speed(read_mesh(pvd(tmp_path, [duct(1), duct(2), duct(2)]))) == 2

    grids = [duct(1), duct(2), duct(4)]
    grids[-1]["UMean"] = duct(3)["U"]
    assert speed(read_mesh(pvd(tmp_path, grids))) == 3
    assert speed(read_mesh(tmp_path / "duct.pvd", time=1.5)) == 4


def test_a_file_without_times(tmp_path):
    grid = duct()
    (tmp_path / "duct.xdmf").write_text(f"<Xdmf><Domain>{xdmf_grid(grid, 'u', grid['U'])}</Domain></Xdmf>")
    h5py.File(tmp_path / "duct.h5", "w").close()

    assert speed(read_mesh(tmp_path / "duct.xdmf")) == 1
    assert speed(read_mesh(tmp_path / "duct.h5")) == 1
    with pytest.raises(ValueError, match="stores no times"):
        read_mesh(tmp_path / "duct.xdmf", time=1)


@pytest.mark.parametrize("labels", [["Re=10", "Re=20"], ["t=5,_Re=10", "t=5,_Re=20"], ["1:_u_t=1", "2:_u_t=2"]])
def test_comsol_parameters_are_chosen_by_name(labels):
    grid = with_comsol_arrays(labels, [duct(1), duct(2)])
    with pytest.warns(om.MixingWarning, match="the last is read") as caught:
        assert speed(read_mesh(grid)) == 2

    advised = f"Velocity_field,_x-component_@_{labels[0]}"
    assert advised in str(caught[0].message)
    assert speed(read_mesh(grid, names={"u": advised})) == 1
    assert len(grid.array_names) == 6


@pytest.mark.parametrize(("write", "part"), [(pvd, "duct_2.vtu"), (ensight, "duct.geo"), (ensight, "duct2.vel")])
def test_a_missing_part_is_reported(tmp_path, write, part):
    path = write(tmp_path, [duct()] * 3)
    (tmp_path / part).unlink()
    with pytest.raises((FileNotFoundError, ValueError), match=r"(lacks|refers to) a file"):
        read_mesh(path)


def test_regions_and_repeated_cells():
    grid = duct()
    zone = grid.extract_cells(range(16))
    assert read_mesh(pv.MultiBlock({"zone": zone, "all": grid, "again": grid.copy()})).cell_count == grid.n_cells

    blocks = pv.MultiBlock({"slow": duct(1), "fast": duct(2)})
    with pytest.raises(ValueError, match=r"overlap.*region='fast'"):
        read_mesh(blocks)
    assert speed(read_mesh(blocks, region="fast")) == 2
    with pytest.raises(ValueError, match=r"\['slow', 'fast'\]"):
        read_mesh(blocks, region="water")
