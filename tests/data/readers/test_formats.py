import json
import pickle

import h5py
import numpy as np
import pytest
import scipy.io

from laden import InputError
from laden.data.readers._field import FileSettings
from laden.data.readers._reading import read_files

T, X = 0.1 * np.arange(7), 0.25 * np.arange(5)
U = np.random.default_rng(0).standard_normal((7, 5))


def read(path, **settings):
    return read_files(FileSettings(str(path), **settings))


def npz(path):
    with path.open("wb") as file:
        np.savez(file, u=U.T, T=T, x=X)


def meshgrid(path):
    with path.open("wb") as file:
        np.savez(file, u=U[::-1], t=T[::-1, None] + 0 * X, x=X + 0 * T[:, None])


def matlab(path):
    scipy.io.savemat(
        path, {"result": {"usol": U.T, "tt": T, "x": X[:, None], "note": "text"}}, appendmat=False
    )


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in {"u": U, "t": T[None], "x": X[None]}.items():
            file.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_("double")


def netcdf(path):
    with h5py.File(path, "w") as file:
        field = file.create_dataset("height", data=(U.T - 1) / 2)
        field.attrs.update(scale_factor=[2.0], add_offset=[1.0], _FillValue=[-999.0])
        for axis, (name, values) in enumerate({"x": X, "time": T}.items()):
            file.create_dataset(name, data=values).make_scale(name)
            field.dims[axis].attach_scale(file[name])


def hdf5_attributes(path):
    with h5py.File(path, "w") as file:
        file["run/u"] = U
        file.attrs.update(dt=0.1, dx=0.25)


def json_arrays(path):
    path.write_text(json.dumps({"grid": {"t": list(T), "x": list(X)}, "u": U.tolist()}), "utf-16")


def json_records(path):
    path.write_text(
        json.dumps([{"t": t, "x": x, "u": U[i, j]} for i, t in enumerate(T) for j, x in enumerate(X)])
    )


@pytest.mark.parametrize(
    "write", [npz, meshgrid, matlab, matlab_73, netcdf, hdf5_attributes, json_arrays, json_records]
)
def test_field_axes_and_steps_come_from_the_file(tmp_path, write):
    write(path := tmp_path / ("u.json" if "json" in write.__name__ else "u"))
    reading = read(path)
    np.testing.assert_allclose(reading.trajectories, U[None, :, :, None], atol=1e-15)
    assert (reading.dt, reading.dx) == (0.1, 0.25)


def test_the_public_breather(public):
    reading = read(public("NLS.mat"))
    assert (reading.trajectories[0].shape, reading.is_complex) == ((201, 256, 2), True)
    assert (reading.dt, reading.dx) == pytest.approx((np.pi / 400, 10 / 256))


def test_complex_compounds_and_joined_components(tmp_path):
    with h5py.File(tmp_path / "u.h5", "w") as file:
        file["psi"] = (U + 2j * U).view([("real", float), ("imag", float)])
        file["a"], file["b"] = U, 2 * U
    for key in ("psi", ["a", "B"]):
        np.testing.assert_array_equal(
            read(tmp_path / "u.h5", key=key).trajectories[0], np.stack([U, 2 * U], -1)
        )
    with pytest.raises(InputError, match=r"several fields.*data\.key"):
        read(tmp_path / "u.h5")


def test_several_files_and_lengths(tmp_path):
    for n, rows in ((10, 4), (2, 3)):
        np.save(tmp_path / f"run{n}.npy", U[:rows].astype(np.float32))
    assert [len(u) for u in read(tmp_path / "run*.npy").trajectories] == [3, 4]
    (tmp_path / "u.json").write_text(json.dumps({"u": [U.tolist(), U[:4].tolist()]}))
    assert [len(u) for u in read(tmp_path / "u.json").trajectories] == [7, 4]


def test_given_axes_are_followed(tmp_path):
    u = np.random.default_rng(0).standard_normal((3, 7, 5, 2))
    np.save(tmp_path / "u.npy", u.transpose(3, 2, 0, 1))
    np.testing.assert_array_equal(read(tmp_path / "u.npy", axes="cxkt").trajectories, u)
    for axes, cause in (("tx", "names 2 axes"), ("ktzc", "spell it")):
        with pytest.raises(InputError, match=cause):
            read(tmp_path / "u.npy", axes=axes)


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{"u": U}]))
    (tmp_path / "u.pkl").write_bytes(pickle.dumps(U))
    for name in ("objects.npy", "u.pkl"):
        with pytest.raises(InputError, match="pickle is never loaded"):
            read(tmp_path / name)


def test_a_huge_array_is_refused_before_it_is_allocated(tmp_path):
    with h5py.File(tmp_path / "u.h5", "w") as file:
        file.create_dataset("u", (10**6, 10**5), float, chunks=(10, 10))
    with pytest.raises(InputError, match="size limit"):
        read(tmp_path / "u.h5")


@pytest.mark.parametrize("write", [npz, matlab, netcdf, json_records])
def test_a_truncated_file_is_refused(tmp_path, write):
    write(path := tmp_path / "u")
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match=r"damaged|not valid JSON"):
        read(path)
