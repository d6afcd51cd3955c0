"""HDF5 dimension scales, from which xarray and netCDF take the names and labels of the axes."""

import re
import zlib
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from h5py import Dataset, Group

ADDED = "labels_of"  # the attribute that marks a dataset as one of ours, made only to be a scale
_LINKS = ("DIMENSION_LIST", "REFERENCE_LIST", "CLASS", "NAME")  # HDF5's own attributes


def label_axes(group: "Group") -> None:
    """Attach a scale to each axis of each array in a group, and in the groups within it."""
    import h5py

    arrays: dict[str, Dataset] = {}
    for name, member in list(group.items()):
        if isinstance(member, h5py.Group):
            label_axes(member)
        elif ADDED in member.attrs:  # it was copied from another file, and its links lead there
            del group[name]
        elif member.ndim:
            arrays[name] = member
            for link in set(_LINKS).intersection(member.attrs):
                del member.attrs[link]
    axes = {name: _axes_of(name, array) for name, array in arrays.items()}
    scales: dict[str, Dataset] = {}
    for name, array in arrays.items():
        for position, axis in enumerate(axes[name]):
            if axis not in scales:
                columns = {it: arrays[it] for it in arrays if axes[it] == [axis]}
                scales[axis] = _scale(group, axis, array.shape[position], columns)
            if scales[axis] != array:
                array.dims[position].attach_scale(scales[axis])


def _axes_of(name: str, array: "Dataset") -> list[str]:
    """Return a name for each axis, from an attribute such as "pump, (least, most)"."""
    stated = re.findall(r"(?:\([^)]*\)|[^,(])+", array.attrs.get("axes", ""))
    if len(stated) != array.ndim:
        return [f"{name}_axis{position}" for position in range(array.ndim)]
    return [re.sub(r"\W+", "_", axis).strip("_") for axis in stated]


def _scale(group: "Group", axis: str, length: int, columns: dict[str, "Dataset"]) -> "Dataset":
    """Return an axis's scale: a column that labels it, a copy of its names, or else numbers."""
    import h5py

    own = columns.get("time", columns.get(axis)) if axis == "point" else columns.get(axis)
    if own is None:
        lists = (columns[name] for name in ("name", f"{axis}s") if name in columns)
        names = next((it[...] for it in lists if it.dtype.kind == "S"), None)
        labels = np.arange(length) if names is None else names
        # xarray reads text of a fixed length as bytes, so the copy has a variable one.
        text = {} if names is None else {"dtype": h5py.string_dtype()}
        axis = f"{axis}_index" if axis in group else axis
        own = group.create_dataset(axis, data=labels.astype(object) if text else labels, **text)
        own.attrs.update({ADDED: axis, "crc32": zlib.crc32(labels.tobytes())})
    own.make_scale(axis)
    return own
