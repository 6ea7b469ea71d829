"""Formats that are not read, so that a refusal can name them and say what to do."""

import re

_UNPACK = "Unpack it"
_CONVERT = "Convert it to GPX, for example with GPSBabel"
_EXPORT = "Export its table as CSV"
_GIS = "Convert it to GeoJSON or CSV, for example with ogr2ogr"
_SIGNATURES = [
    (rb"PK\x03\x04", "a zip within a zip, or an office document that is no workbook", _UNPACK),
    (rb".{257}ustar[\0 ]", "a tar archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"BZh\d1AY", "compressed with bzip2", _UNPACK),
    (rb"\xfd7zXZ", "compressed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"\x1f\x8b", "gzipped twice", _UNPACK),
    (rb"SQLite format 3\0.{52}GP", "a GeoPackage", _GIS),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb"\0\0\x27\x0a", "a shapefile", _GIS),
    (rb"fgb\x03", "FlatGeobuf", _GIS),
    (rb"ARROW1\0|FEA1", "an Arrow or Feather file", "Save it as Parquet or CSV"),
    (rb"\x89HDF|CDF[\x01\x02\x05]", "HDF5 or NetCDF", _EXPORT),
    (rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]", "R data", _EXPORT),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", _EXPORT),
    (rb"\x80[\x04\x05]\x95", "a Python pickle", _EXPORT),
    (rb"Obj\x01", "Avro", _EXPORT),
    (rb"MsRc[df]", "a Garmin GDB or MPS file", _CONVERT),
    (rb"\xb5\x62[\x01\x02\x0a]", "a u-blox UBX log", _CONVERT),
    (rb"A[A-Z0-9]{3}[^\n]*\n(?:[^\n]*\n){0,20}?H[FO]DTE", "an IGC flight log", _CONVERT),
    (rb"OziExplorer ", "an OziExplorer file", _CONVERT),
    (rb"%PDF-", "a PDF document", ""),
    (rb"\xff\xd8\xff|\x89PNG|GIF8[79]a|.{4}ftyp", "a picture or a video", ""),
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch the file itself with git lfs pull"),
]


def unread_format(head: bytes) -> str | None:
    """Return what a file that starts with these bytes is and what to do with it, if it is known but not read."""
    for signature, name, advice in _SIGNATURES:
        if re.match(signature, head, re.DOTALL):
            return f"this is {name}, which is not read" + (advice and f". {advice}")
    return None
