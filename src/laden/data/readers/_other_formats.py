"""Well-known formats that laden does not read, each with the way to convert it."""

from pathlib import Path
from typing import NamedTuple

from laden._errors import InputError


class _Format(NamedTuple):
    name: str
    marks: tuple[bytes, ...]
    """Its first bytes."""
    suffixes: tuple[str, ...]
    remedy: str


def _with(reader: str) -> str:
    return f"read it with {reader}, and save the array with numpy.save"


_FORMATS = (
    _Format(
        "SEG-Y", (b"\xc3\x40\xf1", b"\xc3\xf0\xf1", b"C 1 ", b"C01 "), (".sgy", ".segy"), _with("segyio")
    ),
    _Format("a seismic record", (), (".mseed", ".miniseed", ".sac", ".seg2", ".sg2", ".su"), _with("ObsPy")),
    _Format("TDMS", (b"TDSm",), (".tdms",), _with("npTDMS")),
    _Format("a Polytec scan", (), (".svd", ".pvd"), "export its time data as a Universal File"),
    _Format("a spreadsheet", (b"\xd0\xcf\x11\xe0",), (".xlsx", ".xls", ".ods"), "save the sheet as CSV"),
    _Format(
        "Parquet or Arrow", (b"PAR1", b"ARROW1"), (".parquet", ".feather"), "convert it to CSV with pandas"
    ),
    _Format("GRIB", (b"GRIB",), (".grib", ".grb", ".grib2"), "convert it to netCDF with xarray and cfgrib"),
    _Format("HDF4", (b"\x0e\x03\x13\x01",), (), "convert it with h4toh5"),
    _Format("FITS", (b"SIMPLE  =",), (".fits",), _with("astropy.io.fits")),
    _Format(
        "VTK", (b"# vtk DataFile",), (".vtk", ".vti", ".vtu", ".vtr", ".pvtu"), "export CSV from ParaView"
    ),
    _Format(
        "a sound or video file", (b"RIFF", b"fLaC"), (".wav", ".mp4", ".mov"), _with("soundfile or imageio")
    ),
    _Format(
        "an image", (b"II*\0", b"MM\0*", b"\x89PNG", b"\xff\xd8\xff"), (".tif", ".tiff"), _with("imageio")
    ),
    _Format("a torch file", (), (".pt", ".pth"), _with("torch.load")),
    _Format("compressed", (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"(\xb5/\xfd"), (), "unpack it first"),
)


def refuse_other_formats(path: Path, head: bytes) -> None:
    """Raise `InputError` if a file's suffix, or else its first bytes, are those of one of these formats."""
    by_suffix = [own for own in _FORMATS if path.suffix.lower() in own.suffixes]
    for own in by_suffix or [own for own in _FORMATS if head.startswith(own.marks)]:
        raise InputError(f"it is {own.name}, which laden does not read; {own.remedy}.")
