"""The equations of Gaug, Giráldez-Segalàs and Redmen, as printed.

The modules follow the paper: `primary`, `secondary`, `flowchart`, and the appendix in
`square_camera`. Equations go by their LaTeX labels. A negative radicand is clamped at zero.
"""

from .flowchart import shadow_heights
from .primary import curvature_correction, emission_heights, hole_heights
from .secondary import (
    baffle_crossing_height,
    baffle_only_condition,
    crosses_baffle,
    crosses_secondary,
    global_shadow_condition,
    shadow_condition,
    shadow_max_height,
    shadow_min_height,
)
from .square_camera import square_camera_condition, square_camera_shadow

__all__ = [
    "baffle_crossing_height",
    "baffle_only_condition",
    "crosses_baffle",
    "crosses_secondary",
    "curvature_correction",
    "emission_heights",
    "global_shadow_condition",
    "hole_heights",
    "shadow_condition",
    "shadow_heights",
    "shadow_max_height",
    "shadow_min_height",
    "square_camera_condition",
    "square_camera_shadow",
]
