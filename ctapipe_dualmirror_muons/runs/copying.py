"""Copy the tables of chosen events from one ctapipe file to another, without its event loop."""

import posixpath
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import tables
from ctapipe.instrument import SubarrayDescription
from ctapipe.io.hdf5tableio import get_column_attrs, get_column_transforms, get_node_meta
from ctapipe.io.tableio import TimeColumnTransform

from ..io import paths
from ..io.paths import ARRAY_TRIGGERS, IMAGES, TEL_TRIGGERS, TRUE_SHOWERS, tel_name, tel_path
from ..io.source import reading
from .event_rows import EventRows
from .triggers import Block, Triggers

_ARRAY = [ARRAY_TRIGGERS, TEL_TRIGGERS, TRUE_SHOWERS]
_TRUTH = [paths.TRUE_IMPACTS, paths.TRUE_IMAGES]
_POINTINGS = [
    paths.FIXED_POINTING,
    paths.DL0_MONITORING,
    paths.ARRAY_POINTING,
    paths.DL1_TEL_POINTING,
]
_MASK, _TRUE_IMAGE = "tels_with_trigger", "true_image"
_TRIGGER_TIME = TimeColumnTransform("tai", "ctao_high_res")

Columns = dict[str, np.ndarray]


def copy_pointings(source: tables.File, target: tables.File, subarray: SubarrayDescription) -> None:
    """Those that the target lacks, of the array and of the subarray's telescopes."""
    names = {tel_name(tel_id) for tel_id in subarray.tel}
    with reading(Path(source.filename)):
        for path in filter(source.__contains__, _POINTINGS):
            # Up to ctapipe 0.20 the array's pointing is a table, and not a group.
            is_table = isinstance(node := source.get_node(path), tables.Table)
            for table in [node] if is_table else source.walk_nodes(node, "Table"):
                is_ours = table.name in names or not table.name.startswith("tel_")
                if is_ours and table._v_pathname not in target:
                    table.copy(_group(target, table._v_parent._v_pathname))


def _group(file: tables.File, path: str) -> tables.Group:
    if path not in file:
        file.create_group(*posixpath.split(path), createparents=True)
    return file.get_node(path)


def copying_events(
    triggers: Triggers,
    target: tables.File,
    subarray: SubarrayDescription,
    rings: Mapping[int, np.ndarray] | None = None,
    images: bool = False,
) -> Iterator[None]:
    """Copy the triggers and the truth of the wanted events, for the target's ``subarray``.

    With ``rings``, copy only these rows of each telescope, with their true images, and on request
    their ``images``. Each step copies a few megabytes.
    """
    if ARRAY_TRIGGERS not in triggers.file:
        return
    for copy, rows in _pieces(triggers, target, subarray, rings, images):
        copy.append(rows)
        yield


def _pieces(
    triggers: Triggers,
    target: tables.File,
    subarray: SubarrayDescription,
    rings: Mapping[int, np.ndarray] | None,
    images: bool,
) -> Iterator[tuple["_Copy", Columns]]:
    """The caller appends them, so that a full disk is not blamed on the input."""
    new_copy = partial(_Copy, target, triggers.by_id, len(subarray))
    with reading(triggers.path):
        array = {p: new_copy(p, triggers.file.get_node(p)) for p in _ARRAY if p in triggers.file}
        own = []
        for tel_id in subarray.tel_ids.tolist() if rings is None else rings:
            n_pixels = 0 if rings is None else subarray.tel[tel_id].camera.geometry.n_pixels
            for group in [*_TRUTH, IMAGES] if images else _TRUTH:
                if (table := triggers.table(group, tel_id)) is not None:
                    n_true = n_pixels if group == paths.TRUE_IMAGES else 0
                    own.append((tel_id, new_copy(tel_path(group, tel_id), table, n_true)))

        for block in triggers:
            block = block if rings is None else block.only(rings)
            if block.wanted.any():
                yield from _array_pieces(block, array, subarray)
            for tel_id, copy in own:
                chosen = block.of(tel_id)
                yield from copy.taken(block.row[chosen], block.tel_events[chosen])


def _array_pieces(
    block: Block, copies: Mapping[str, "_Copy"], subarray: SubarrayDescription
) -> Iterator[tuple["_Copy", Columns]]:
    tel_events = block.tel_events[block.wanted]
    chosen, index = np.unique(block.event_index[block.wanted], return_inverse=True)
    events, mask = block.events[chosen], np.zeros((len(chosen), len(subarray)), bool)
    mask[index, subarray.tel_ids_to_indices(tel_events["tel_id"])] = True
    array, tels = copies[ARRAY_TRIGGERS], copies[TEL_TRIGGERS]
    yield array, array.columns(events) | {_MASK: mask}
    yield tels, tels.columns(tel_events)
    if TRUE_SHOWERS in copies:
        yield from copies[TRUE_SHOWERS].taken(block.start + chosen, events)


class _Copy:
    """A table like ``source``, in today's data model. With ``n_pixels`` it has true images."""

    def __init__(
        self,
        target: tables.File,
        by_id: bool,
        n_telescopes: int,
        path: str,
        source: tables.Table,
        n_pixels: int = 0,
    ) -> None:
        self._source, self._by_id = source, by_id
        attributes = get_column_attrs(source)
        types = {name: source.coldtypes[name] for name in source.colnames}
        if n_pixels:
            # ctapipe cannot read a simulation's images without it.
            types.setdefault(_TRUE_IMAGE, np.dtype((np.int32, (n_pixels,))))
        else:
            types.pop(_TRUE_IMAGE, None)
        if _MASK in types:
            types[_MASK] = np.dtype((bool, (n_telescopes,)))
        self._old_time = None
        if attributes.get("time", {}).get("TIME_FORMAT", "") not in ("", _TRIGGER_TIME.format):
            self._old_time = get_column_transforms(attributes)["time"]
            attributes["time"] |= {"TIME_FORMAT": _TRIGGER_TIME.format, "TIME_SCALE": "tai"}
            types["time"] = np.dtype((np.uint32, (2,)))

        self._table = target.create_table(
            *(*posixpath.split(path), np.dtype(list(types.items())), source.title, target.filters),
            createparents=True,
        )
        for key, value in get_node_meta(source).items():
            self._table.attrs[key] = value
        for position, name in enumerate(types):
            for key in attributes.get(name, {}).keys() - {"POS", "DTYPE", "PREFIX"}:
                self._table.attrs[f"CTAFIELD_{position}_{key}"] = attributes[name][key]

    def columns(self, rows: np.ndarray) -> Columns:
        columns = {name: rows[name] for name in rows.dtype.names or ()}
        if self._old_time is not None and len(rows):
            columns["time"] = _TRIGGER_TIME(self._old_time.inverse(rows["time"]))
        return columns

    @cached_property
    def _rows(self) -> EventRows:
        return EventRows(self._source, self._by_id)

    def taken(self, places: np.ndarray, events: np.ndarray) -> Iterator[tuple["_Copy", Columns]]:
        """The source's rows of ``events``."""
        return ((self, self.columns(rows)) for rows in self._rows.take(events, places))

    def append(self, columns: Columns) -> None:
        rows = np.empty(len(columns["event_id"]), self._table.dtype)
        for name in self._table.colnames:
            rows[name] = columns.get(name, -1)
        self._table.append(rows)
