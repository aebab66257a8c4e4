"""Well-known formats that laden does not read, each with the way to convert it."""

from pathlib import Path
from typing import NamedTuple

from laden._errors import InputError


class _Format(NamedTuple):
    """A format that is refused.

    Attributes:
        name: What a message calls a file of this format, after "it is".
        signatures: The bytes with which such a file may start.
        suffixes: The suffixes of its name, in lower case.
        remedy: What the user should do.
    """

    name: str
    signatures: tuple[bytes, ...]
    suffixes: tuple[str, ...]
    remedy: str


def _convert_with(library: str) -> str:
    return f"read it with {library}, and save the array with numpy.save"


_FORMATS = (
    _Format(
        name="SEG-Y",
        signatures=(b"\xc3\x40\xf1", b"\xc3\xf0\xf1", b"C 1 ", b"C01 "),  # its first line, in EBCDIC or ASCII
        suffixes=(".sgy", ".segy"),
        remedy=_convert_with("segyio"),
    ),
    _Format(
        name="a seismic record",
        signatures=(),
        suffixes=(".mseed", ".miniseed", ".sac", ".seg2", ".sg2", ".su"),
        remedy=_convert_with("ObsPy"),
    ),
    _Format(
        name="TDMS",
        signatures=(b"TDSm",),
        suffixes=(".tdms",),
        remedy=_convert_with("npTDMS"),
    ),
    _Format(
        name="a Polytec scan",
        signatures=(),
        suffixes=(".svd", ".pvd"),
        remedy="export its time data as a Universal File",
    ),
    _Format(
        name="Arrow",
        signatures=(b"ARROW1",),
        suffixes=(".feather",),
        remedy="convert it to Parquet with pandas",
    ),
    _Format(
        name="GRIB",
        signatures=(b"GRIB",),
        suffixes=(".grib", ".grb", ".grib2"),
        remedy="convert it to netCDF with xarray and cfgrib",
    ),
    _Format(
        name="HDF4",
        signatures=(b"\x0e\x03\x13\x01",),
        suffixes=(),
        remedy="convert it with h4toh5",
    ),
    _Format(
        name="FITS",
        signatures=(b"SIMPLE  =",),
        suffixes=(".fits",),
        remedy=_convert_with("astropy.io.fits"),
    ),
    _Format(
        name="VTK",
        signatures=(b"# vtk DataFile",),
        suffixes=(".vtk", ".vti", ".vtu", ".vtr", ".pvtu"),
        remedy="export CSV from ParaView",
    ),
    _Format(
        name="a sound or video file",
        signatures=(b"RIFF", b"fLaC"),
        suffixes=(".wav", ".mp4", ".mov"),
        remedy=_convert_with("soundfile or imageio"),
    ),
    _Format(
        name="an image",
        signatures=(b"II*\0", b"MM\0*", b"\x89PNG", b"\xff\xd8\xff"),  # TIFF in both byte orders, PNG, JPEG
        suffixes=(".tif", ".tiff"),
        remedy=_convert_with("imageio"),
    ),
    _Format(
        name="a torch file",
        signatures=(),
        suffixes=(".pt", ".pth"),
        remedy=_convert_with("torch.load"),
    ),
    _Format(
        name="compressed",
        signatures=(b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"(\xb5/\xfd"),  # gzip, bzip2, xz, zstd
        suffixes=(),
        remedy="unpack it first",
    ),
)


def _recognised_format(path: Path, head: bytes) -> _Format | None:
    for file_format in _FORMATS:
        if path.suffix.lower() in file_format.suffixes:
            return file_format
    for file_format in _FORMATS:
        if head.startswith(file_format.signatures):
            return file_format
    return None


def refuse_other_formats(path: Path, head: bytes) -> None:
    """Raise `InputError` if a file's suffix, or else its first bytes `head`, show one of these formats."""
    file_format = _recognised_format(path, head)
    if file_format is not None:
        raise InputError(f"it is {file_format.name}, which laden does not read; {file_format.remedy}.")
