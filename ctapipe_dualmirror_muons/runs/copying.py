"""Copy the tables of chosen events from one ctapipe file to another, without its event loop."""

import posixpath
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
import tables
from ctapipe.instrument import SubarrayDescription
from ctapipe.io.hdf5tableio import get_column_attrs, get_column_transforms, get_node_meta
from ctapipe.io.tableio import TimeColumnTransform

from ..io import paths
from ..io.paths import ARRAY_TRIGGERS, IMAGES, TEL_TRIGGERS, TRUE_SHOWERS, tel_name, tel_path
from .event_rows import EventRows
from .events import reading
from .triggers import Block, Triggers

_TRUTH = [paths.TRUE_IMPACTS, paths.TRUE_IMAGES]
_POINTINGS = [
    paths.FIXED_POINTING,
    paths.DL0_MONITORING,
    paths.ARRAY_POINTING,
    paths.DL1_TEL_POINTING,
]
_MASK, _TRUE_IMAGE = "tels_with_trigger", "true_image"
_TRIGGER_TIME = TimeColumnTransform("tai", "ctao_high_res")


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
    their ``images``.
    Each step copies a few megabytes.
    """
    if ARRAY_TRIGGERS not in triggers.file:
        return
    with reading(Path(triggers.file.filename)):
        copies = _Copies(triggers, target, subarray, rings, images)
    for copy, rows in copies.pieces():
        copy.append(rows)
        yield


class _Copy:
    """A table like ``source``, in today's data model. With ``n_pixels`` it has true images."""

    def __init__(
        self,
        source: tables.Table,
        target: tables.File,
        path: str,
        by_id: bool,
        n_telescopes: int = 0,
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

    def columns(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        columns = {name: rows[name] for name in rows.dtype.names or ()}
        if self._old_time is not None and len(rows):
            columns["time"] = _TRIGGER_TIME(self._old_time.inverse(rows["time"]))
        return columns

    @cached_property
    def _rows(self) -> EventRows:
        return EventRows(self._source, self._by_id)

    def taken(self, places: np.ndarray, events: np.ndarray) -> Iterator[dict[str, np.ndarray]]:
        """The source's rows of ``events``."""
        return map(self.columns, self._rows.take(events, places))

    def append(self, columns: dict[str, np.ndarray]) -> None:
        rows = np.empty(len(columns["event_id"]), self._table.dtype)
        for name in self._table.colnames:
            rows[name] = columns.get(name, -1)
        self._table.append(rows)


def _true_pixels(subarray: SubarrayDescription, tel_id: int, group: str, rings: object) -> int:
    is_wanted = rings is not None and group == paths.TRUE_IMAGES
    return subarray.tel[tel_id].camera.geometry.n_pixels if is_wanted else 0


class _Copies:
    """All tables that have a row for each event."""

    def __init__(
        self,
        triggers: Triggers,
        target: tables.File,
        subarray: SubarrayDescription,
        rings: Mapping[int, np.ndarray] | None,
        images: bool,
    ) -> None:
        self._triggers, self._subarray, self._kept = triggers, subarray, rings
        self._array = {
            path: _Copy(triggers.file.get_node(path), target, path, triggers.by_id, len(subarray))
            for path in (ARRAY_TRIGGERS, TEL_TRIGGERS, TRUE_SHOWERS)
            if path in triggers.file
        }
        groups = [*_TRUTH, IMAGES] if images else _TRUTH
        self._own = {
            tel_id: [
                _Copy(
                    table,
                    target,
                    tel_path(group, tel_id),
                    triggers.by_id,
                    n_pixels=_true_pixels(subarray, tel_id, group, rings),
                )
                for group in groups
                if (table := triggers.table(group, tel_id)) is not None
            ]
            for tel_id in (subarray.tel_ids.tolist() if rings is None else rings)
        }

    def pieces(self) -> Iterator[tuple[_Copy, dict[str, np.ndarray]]]:
        with reading(Path(self._triggers.file.filename)):
            for block in map(self._narrowed, self._triggers):
                if block.wanted.any():
                    yield from self._array_pieces(block)
                for tel_id, copies in self._own.items():
                    own = block.of(tel_id)
                    for copy in copies:
                        for piece in copy.taken(block.row[own], block.tel_events[own]):
                            yield copy, piece

    def _narrowed(self, block: Block) -> Block:
        if self._kept is None:
            return block
        wanted = np.zeros_like(block.wanted)
        for tel_id, rows in self._kept.items():
            own = block.of(tel_id)
            wanted[own] = np.isin(block.row[own], rows)
        return block._replace(wanted=wanted)

    def _array_pieces(self, block: Block) -> Iterator[tuple[_Copy, dict[str, np.ndarray]]]:
        tel_events = block.tel_events[block.wanted]
        chosen, index = np.unique(block.event_index[block.wanted], return_inverse=True)
        events, mask = block.events[chosen], np.zeros((len(chosen), len(self._subarray)), bool)
        mask[index, self._subarray.tel_ids_to_indices(tel_events["tel_id"])] = True
        array, tels = self._array[ARRAY_TRIGGERS], self._array[TEL_TRIGGERS]
        yield array, array.columns(events) | {_MASK: mask}
        yield tels, tels.columns(tel_events)
        if (showers := self._array.get(TRUE_SHOWERS)) is not None:
            yield from ((showers, piece) for piece in showers.taken(block.start + chosen, events))
