"""Which facets reflect the light of each sector of a ring."""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from ..fit.impact import Cloud
from ..fit.pupil import N, Pupil, facet_labels
from ..optics.parts import Primary


class Chords(NamedTuple):
    """[sector, across, along] of the pupil's rasters."""

    #: The cell's facet, or -1.
    facet: np.ndarray
    #: The row in which the line leaves that facet.
    end: np.ndarray


def make_chords(pupil: Pupil, primary: Primary) -> Chords:
    facet = np.ascontiguousarray(facet_labels(pupil, primary).transpose(0, 2, 1))
    end = np.full_like(facet, N - 1)
    for row in reversed(range(N - 1)):
        end[..., row] = np.where(facet[..., row] == facet[..., row + 1], end[..., row + 1], row + 1)
    return Chords(facet, end)


@compiled
def split_by_facet(
    table: np.ndarray, pupil: Pupil, chords: Chords, cloud: Cloud, values: np.ndarray, n_facets: int
) -> np.ndarray:
    """[kind, sector, facet]: ``values`` [kind, sector, cell], shared out as the light is.

    A facet's light is the table's fall across it. The nearest line of the raster is good enough, as
    the shares only weight residuals whose mean is zero.
    """
    sums = np.zeros((len(values), len(table), n_facets))
    facets, ends, xs, ys = chords.facet, chords.end, cloud.x, cloud.y
    for j in range(len(table)):
        to_raster, middle = pupil.along[j].conjugate() / pupil.cell, N / 2 - pupil.dither[j]
        for m in range(len(xs)):
            place = complex(xs[m], ys[m]) * to_raster
            row = int(min(max(place.real + N / 2 + 0.5, 0.0), N - 1.0))
            line = int(min(max(place.imag + middle, 0.0), N - 1.0))
            whole = table[j, row, line]
            # Along a strut a line is dark but for rounding, and shares of that have no bound.
            while row < N - 1 and whole > pupil.cell:
                facet, end = facets[j, line, row], int(ends[j, line, row])
                share = (table[j, row, line] - table[j, end, line]) / whole
                for kind in range(len(values) if facet >= 0 else 0):
                    sums[kind, j, facet] += share * values[kind, j, m]
                row = end
    return sums
