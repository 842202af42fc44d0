"""HDF5, with its links followed."""

import importlib.util
from collections import Counter
from collections.abc import Hashable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.extras import require
from ..._support.types import Array
from .._stored import Index, RefusedError, Stored

_SMALL_BYTES = 256 << 20
# Links may form loops, or lead to one group by countless ways.
_MOST_VISITS = 4
_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "Bitshuffle", 32015: "Zstandard"}


def hdf5(path: Path) -> list[Stored]:
    with require("h5py", "io").File(path, "r") as file:
        return [
            stored(path, name, name, item)
            for name, item in _datasets(file, "", Counter([identity(file)] * _MOST_VISITS))
            if item is None or item.shape
        ]


def identity(item: Any) -> Hashable:
    """The same for an object, whichever link led to it."""
    info = require("h5py", "io").h5o.get_info(item.id)
    return item.file.filename, info.addr


def _datasets(group: Any, prefix: str, visits: Counter[Hashable]) -> Iterator[tuple[str, Any]]:
    """With None for a link to nothing."""
    h5py = require("h5py", "io")
    for name in group:
        is_hard = isinstance(group.get(name, getlink=True), h5py.HardLink)
        item = group[name] if is_hard else group.get(name)
        if isinstance(item, h5py.Group):
            visits[key := identity(item)] += 1
            if visits[key] <= _MOST_VISITS:
                yield from _datasets(item, f"{prefix}{name}/", visits)
        elif not isinstance(item, h5py.Datatype):
            yield prefix + name, item


def stored(path: Path, name: str, address: str, item: Any) -> Stored:
    """The dataset ``item``, which lies at ``address`` and goes by ``name``."""
    read = partial(_read, path, address)
    if item is None:
        return Stored(name, (), np.dtype("V"), read)
    return Stored(
        name,
        item.shape,
        item.dtype if _fill_value(item) is None else _with_nan(item.dtype),
        read,
        # A frame may be spread over every chunk, so a small stack is read in one go.
        whole=item.nbytes <= _SMALL_BYTES,
        identity=identity(item),
        linked_files=(Path(item.file.filename), *_sources(item)),
    )


def _fill_value(item: Any) -> Array | None:
    """What NetCDF and its kin write for a missing pixel, unless that is NaN."""
    fill = np.ravel(item.attrs.get("_FillValue", []))
    is_number = fill.size == 1 and fill.dtype.kind in "iuf" and item.dtype.kind in "iuf"
    return fill if is_number and not np.isnan(fill[0]) else None


def _with_nan(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return dtype if dtype.kind == "f" else np.result_type(dtype, np.float32)


def _without_fill(values: Array, fill: Array | None) -> Array:
    if fill is None:
        return values
    # The attribute may be of a wider type than the pixels that were rounded from it.
    missing = values == (fill.astype(values.dtype) if values.dtype.kind == "f" else fill)[0]
    return np.where(missing, np.nan, values).astype(_with_nan(values.dtype), copy=False)


def _sources(item: Any) -> list[Path]:
    """The files that a virtual dataset is made of."""
    names = {source.file_name for source in item.virtual_sources()} if item.is_virtual else ()
    folder = Path(item.file.filename).parent
    # HDF5 looks beside the file, also for a source that has moved with it.
    places = (
        [folder / name, Path(name), folder / Path(name).name] for name in names if name != "."
    )
    return [next(filter(Path.exists, paths), paths[0]) for paths in places]


def _read(path: Path, address: str, index: Index) -> Array:
    h5py = require("h5py", "io")
    with h5py.File(path, "r") as file:
        dataset = file[address]
        # HDF5 would fill in for a missing source without a word.
        if lost := [source for source in _sources(dataset) if not source.exists()]:
            raise RefusedError(f"{address} in {path} is made of other files; {lost[0]} is missing")
        properties = dataset.id.get_create_plist()
        filters = [properties.get_filter(n) for n in range(properties.get_nfilters())]
        missing = [entry for entry in filters if not h5py.h5z.filter_avail(entry[0])]
        if missing and importlib.util.find_spec("hdf5plugin"):
            # Importing it registers its filters.
            importlib.import_module("hdf5plugin")
        try:
            return _without_fill(np.asarray(dataset[index]), _fill_value(dataset))
        except OSError:
            for number, *_, label in missing:
                if not h5py.h5z.filter_avail(number):
                    what = _FILTERS.get(number) or label.decode(errors="replace") or number
                    raise RefusedError(
                        f"{address} in {path} is compressed with the HDF5 filter {what}, which is "
                        "not installed; most come with: pip install hdf5plugin"
                    ) from None
            raise
