"""Read a field from files of any format: open each with its reader, choose the field, and join the files."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from laden._checks import require_within_size_limit
from laden._errors import InputError
from laden.data.readers._arranging import read_field
from laden.data.readers._binary_tables import is_binary_table
from laden.data.readers._choosing import choose_fields
from laden.data.readers._contents import Contents, Variable, has_matrix
from laden.data.readers._csv import read_columns, read_csv, read_snapshots
from laden.data.readers._family_table import tabled_parameters
from laden.data.readers._field import FileSettings, Reading, with_inputs
from laden.data.readers._json import read_json
from laden.data.readers._names import FIELD_LETTERS, axis_named
from laden.data.readers._numpy import read_npy, read_npz
from laden.data.readers._other_formats import refuse_other_formats
from laden.data.readers._parameters import (
    is_table_path,
    parameter_names_in,
    split_off_parameters,
    stored_parameter_values,
)
from laden.data.readers._paths import as_names, find_files

# This many of a file's first bytes are examined for its format. They include MATLAB's header of 128 bytes.
_HEAD_BYTES = 520

# The bytes with which the files of a format start. An .npz file is a zip archive.
_NPY_SIGNATURE = b"\x93NUMPY"
_ZIP_SIGNATURES = (b"PK\3\4", b"PK\5\6")
_CLASSIC_NETCDF_SIGNATURES = (b"CDF\1", b"CDF\2", b"CDF\5")
_PICKLE_SIGNATURE = b"\x80"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

# HDF5's signature stands first, or after a user block of 512 bytes times a power of two, here up to 1 GiB.
_HDF5_SIGNATURE_OFFSETS = (0, *(512 << power for power in range(22)))

# MATLAB's header ends in its version and in two letters that show the byte order.
_MATLAB_SIGNATURE_BYTES = slice(124, 128)
_MATLAB_SIGNATURES = (b"\0\1IM", b"\1\0MI")

# A Universal File starts, after any byte-order mark, with a line "-1" and a line with the number of a set.
_UFF_START = rb"(\xef\xbb\xbf)?\s* -1 *\r?\n +\d+b?\s"

# JSON starts with an object, or with a list of lists or of objects.
_JSON_START = rb"\s*(\{|\[\s*[\[{])"

# A file is not read as text if it has one of these suffixes, or a control character among this many of its
# first bytes.
_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".nc")
_BYTES_SEARCHED_FOR_CONTROLS = 64

# A library's own error is quoted up to this many characters, so that the message stays readable.
_LONGEST_CAUSE = 200

# At least this many files are needed to read them as the times of one trajectory, since a stencil spans three
# rows of time.
_FEWEST_SNAPSHOTS = 3


def _is_hdf5(file: IO[bytes]) -> bool:
    for offset in _HDF5_SIGNATURE_OFFSETS:
        file.seek(offset)
        signature = file.read(len(_HDF5_SIGNATURE))
        if signature == _HDF5_SIGNATURE:
            return True
        if not signature:  # the offset lies beyond the end of the file
            return False
    return False


def _detect_format(path: Path) -> str:
    """Return the name of a file's format, which its first bytes decide where they can, and else its suffix.

    "csv" stands for any table. "hdf5" includes netCDF-4 and MATLAB 7.3, which are built on it.
    """
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        is_hdf5 = _is_hdf5(file)
    suffix = path.suffix.lower()
    if not head.strip():
        raise InputError("it is empty; save the data again.")

    if is_binary_table(path):
        return "csv"

    # These signatures are proof of a readable file, even under the suffix of another format.
    if not (is_hdf5 or head.startswith((_NPY_SIGNATURE, b"CDF"))):
        refuse_other_formats(path, head)

    if re.match(_UFF_START, head):
        return "uff"
    if head.startswith(_NPY_SIGNATURE):
        return "npy"
    if head.startswith(_ZIP_SIGNATURES):
        return "npz"
    if head.startswith(_CLASSIC_NETCDF_SIGNATURES):
        return "netcdf"
    if is_hdf5:
        return "hdf5"
    if head[_MATLAB_SIGNATURE_BYTES] in _MATLAB_SIGNATURES or suffix == ".mat":
        return "matlab"
    if head.startswith(_PICKLE_SIGNATURE):
        raise InputError("it is a pickle, and pickle is never loaded; save the array with numpy.save.")

    # The zero byte does not count as a control character here, because UTF-16 text is full of it.
    if re.search(rb"[\x01-\x08]", head[:_BYTES_SEARCHED_FOR_CONTROLS]) or suffix in _BINARY_SUFFIXES:
        raise InputError(
            "its format is not known; save it as .npy, .npz, .mat, HDF5, netCDF, UFF, JSON or a table."
        )
    if suffix == ".json" or re.match(_JSON_START, head):
        return "json"
    return "csv"


def _open(path: Path, settings: FileSettings) -> Contents:
    """Open a file with the reader of its format. A format's library is imported only when it is needed."""
    file_format = _detect_format(path)
    if file_format == "csv":
        return read_csv(path, settings)
    if file_format == "npy":
        return read_npy(path)
    if file_format == "npz":
        return read_npz(path)
    if file_format == "json":
        return read_json(path)
    if file_format == "uff":
        from laden.data.readers._uff import read_uff

        return read_uff(path)
    if file_format == "matlab":
        from laden.data.readers._matlab import read_matlab

        return read_matlab(path)

    # A family's parameters may be stored as attributes.
    attributes = [_without_groups(name) for name in parameter_names_in(settings.parameters)]
    if file_format == "hdf5":
        from laden.data.readers._hdf5 import read_hdf5

        return read_hdf5(path, attributes)
    from laden.data.readers._netcdf import read_netcdf

    return read_netcdf(path, attributes)


def _without_groups(name: str) -> str:
    return name.rpartition("/")[2]


@contextmanager
def _errors_naming(path: Path, prefix: str) -> Iterator[None]:
    """Turn any error into an `InputError` that names the file.

    The readers' messages call the file "it", and spell a setting as "data.key". That "data." is
    replaced by `prefix`.
    """
    try:
        yield
    except InputError as error:
        message = re.sub(r"\bdata\.(?=[a-z])", prefix, str(error))
        raise InputError(f"Cannot use {path}: {message}") from None
    except Exception as error:  # each format's library has errors of its own
        cause = " ".join(str(error).split())[:_LONGEST_CAUSE]
        raise InputError(f"Cannot read {path} ({cause}); if it is damaged, save or copy it again.") from error


def _as_row(vector: Variable) -> Variable:
    return Variable((1, *vector.shape), lambda: vector.load()[None], unit=vector.unit)


def _with_time_axis(contents: Contents) -> Contents:
    """Return the contents, with each vector that is no coordinate as a row (1, x) if there is no matrix."""
    if has_matrix(contents):
        return contents
    rows = dict(contents)
    for name, variable in contents.items():
        if variable.shape and not variable.axis and axis_named(name) in FIELD_LETTERS:
            rows[name] = _as_row(variable)
    return rows


def read_signals(path: str, prefix: str) -> np.ndarray:
    """Return the drives in a file: its one array that is no coordinate, or its columns side by side.

    Args:
        path: The name of the file.
        prefix: What stands before the name of a setting in a message.
    """
    file = find_files(path)[0]
    with _errors_naming(file, prefix):
        if _detect_format(file) == "csv":
            contents = read_columns(file)
        else:
            contents = _open(file, FileSettings(path, prefix=prefix))

        arrays = []
        for name, variable in contents.items():
            letter = variable.axis or axis_named(name)
            if variable.shape and letter in FIELD_LETTERS:
                arrays.append(variable.load())
        if len(arrays) == 1:
            return arrays[0]
        if not arrays or any(array.shape != arrays[0].shape[:1] for array in arrays):
            raise InputError("it should hold one array, or columns of one length; save the inputs alone.")
        return np.stack(arrays, -1)


def _split_off_inputs(contents: Contents, settings: FileSettings) -> tuple[Contents, list[np.ndarray]]:
    """Return a file's arrays without the drives, and the drives.

    Each name in the setting `inputs` is an array of this file, or else a file of its own.
    """
    if settings.inputs is None:
        return contents, []
    names = as_names(settings.inputs)
    keys = [name.strip("/") for name in names]
    for name, key in zip(names, keys, strict=True):
        if key not in contents and not Path(name).expanduser().is_file():
            raise InputError(
                f"it has no array {name!r}, nor is that a file; set data.inputs to one of "
                f"{', '.join(contents)}."
            )

    signals = []
    for name, key in zip(names, keys, strict=True):
        if key in contents:
            signals.append(contents[key].load())
        else:
            signals.append(read_signals(name, settings.prefix))
    other_arrays = {name: variable for name, variable in contents.items() if name not in keys}
    return other_arrays, signals


class _ReadingCollector:
    """Gathers the trajectories of one file after another, on the grid and in the units of the first.

    Attributes:
        readings: A reading for each field in the files so far.
        trajectory_counts: The number of trajectories in each file.
        parameter_values: For each parameter that the files store, its value for each trajectory.
    """

    def __init__(self, settings: FileSettings) -> None:
        self._settings = settings
        self._value_count = 0
        self.readings: list[Reading] = []
        self.trajectory_counts: list[int] = []
        self.parameter_values: dict[str, list[float]] = {
            name: [] for name in parameter_names_in(settings.parameters)
        }

    def add_file(self, contents: Contents) -> None:
        """Read the fields among a file's arrays, with their drives and their parameters."""
        # `points` is set only for the start of a prediction, which may be a single row.
        if self._settings.points:
            contents = _with_time_axis(contents)
        contents, signals = _split_off_inputs(contents, self._settings)
        contents, parameter_arrays = split_off_parameters(contents, list(self.parameter_values))
        fields = choose_fields(contents, self._settings)

        # The size limit holds for all files together, and is checked before this file's fields are loaded.
        for component_names in fields:
            self._value_count += sum(contents[name].size for name in component_names)
        require_within_size_limit(
            "the data", self._value_count, "keep fewer trajectories, or thin them before saving"
        )

        readings = self._read_fields(contents, fields)
        self.readings += with_inputs(readings, [np.squeeze(signal) for signal in signals], "data.inputs")

        field_names = [component_names[0] for component_names in fields]
        counts = [len(reading.trajectories) for reading in readings]
        self.trajectory_counts.append(sum(counts))
        for name, values in self.parameter_values.items():
            values.extend(stored_parameter_values(parameter_arrays, name, field_names, counts))

    def _read_fields(self, contents: Contents, fields: list[tuple[str, ...]]) -> list[Reading]:
        """Return a reading for each field of a file, and settle the steps and units for those that follow."""
        readings = []
        for component_names in fields:
            reading = read_field(contents, component_names, self._settings)
            readings.append(reading)
            first_of_all = self.readings[0] if self.readings else readings[0]
            self._settings = self._settings.matched_to([first_of_all, reading])
        return readings


def _joined_snapshots(paths: list[Path], settings: FileSettings) -> Contents | None:
    """Return one trajectory if the files are tables of one time each, and otherwise None."""
    if len(paths) < _FEWEST_SNAPSHOTS:
        return None
    with _errors_naming(paths[0].parent, settings.prefix):
        if _detect_format(paths[0]) != "csv":
            return None
        return read_snapshots(paths, settings.decimal)


def read_files(settings: FileSettings) -> Reading:
    """Return the trajectories in all files that the settings name, with their drives and parameters."""
    parameter_table = None
    if is_table_path(settings.parameters):
        parameter_table = find_files(settings.parameters)[0]
    paths = find_files(settings.path, excluded=parameter_table)

    collector = _ReadingCollector(settings)
    snapshots = _joined_snapshots(paths, settings)
    if snapshots:
        folder = paths[0].parent
        with _errors_naming(folder, settings.prefix):
            collector.add_file(snapshots)
        source = f"{len(paths)} times from {folder}"
    else:
        for path in paths:
            with _errors_naming(path, settings.prefix):
                collector.add_file(_open(path, settings))
        source = str(paths[0])

    reading = Reading.joined(collector.readings)
    summary = f"Read {source}: {reading.summary}."
    parameters: Any = settings.parameters
    if parameter_table is not None:
        with _errors_naming(parameter_table, settings.prefix):
            tabled = tabled_parameters(parameter_table, paths, collector.trajectory_counts, settings.decimal)
        parameters = tabled.values
        summary += f" {tabled.summary}"
    elif collector.parameter_values:
        parameters = {_without_groups(name): values for name, values in collector.parameter_values.items()}
    return replace(reading, summary=summary, parameters=parameters)
