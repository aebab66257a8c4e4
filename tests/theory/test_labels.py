import numpy as np
import xarray

import laden
from benchmarks.recordings import recording


def test_a_dataarray_brings_its_axes_and_steps_and_comes_back(tmp_path):
    case = recording("sine_gordon")

    def labelled(u):
        coords = {"time": 0.05 * np.arange(201), "x": 3 + 20 / 128 * np.arange(128)}
        return xarray.DataArray(u, coords, ("time", "x"), name="angle").transpose("x", "time")

    laden.fit(labelled(case.train[0])).save(tmp_path)
    theory, test = laden.load(tmp_path), labelled(case.train[1])
    found = theory.propagate(test.isel(time=10), test.isel(time=11), 20)
    assert (theory.dt, theory.dx) == (0.05, 20 / 128)
    xarray.testing.assert_allclose(found.transpose("x", "time"), test.isel(time=slice(10, 31)), atol=1e-4)
