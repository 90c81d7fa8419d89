"""Write the manual's tables of settings, columns, cuts and statuses from the code.

Run it after a change to one of them. A test fails while a page is out of date.
"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ctapipe.core.traits import TelescopeParameter
from traitlets import TraitType

import ctapipe_dualmirror_muons as plugin
from ctapipe_dualmirror_muons.components.selection import DualMirrorMuonQuery
from ctapipe_dualmirror_muons.io.containers import FIELDS
from ctapipe_dualmirror_muons.throughput import checks, columns, models
from ctapipe_dualmirror_muons.tools.calibrate import CalibrateTool
from ctapipe_dualmirror_muons.tools.display import DisplayTool
from ctapipe_dualmirror_muons.tools.fit import FitTool
from ctapipe_dualmirror_muons.tools.throughput import ThroughputTool

Rows = Iterator[tuple[object, ...]]
MARKS = re.compile(r"(<!-- table: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)

#: What ctapipe's own columns mean in this fit.
MEANINGS = {
    "optical_efficiency": "the ring's [efficiency](glossary.md)",
    "impact": "the impact parameter",
    "impact_x": "where the muon meets the primary's surface, along +fov_lon",
    "impact_y": "the same along +fov_lat",
    "width": "the ring's Gaussian sigma, without the pixel's size",
    "is_valid": "the fit converged and passed the [cuts](configuration.md#cuts-on-a-ring)",
    "parameters_at_limit": "the impact parameter or the width is at the end of the fit's range",
    "likelihood_value": "−ln L, with a Gaussian for each pixel",
    "status": "[why the event is valid or not](status.md#the-status-of-an-event)",
    "center_fov_lon": "the ring's centre, which is the direction that the muon came from",
    "center_fov_lat": "the same in latitude",
    "center_distance": "the centre's distance from the camera's, which is the inclination",
    "center_phi": "the centre's azimuth",
    "radius": "the radius that the ring would have without aberrations",
    "containment": "the share of the circle that lies inside the camera's outline",
    "completeness": "the share of 30 sectors that hold more than `completeness_threshold`",
    "ring_intensity": "the charge in the band, in p.e.",
    "n_pixels_in_ring": "the number of lit pixels in the band",
    "intensity_outside_ring": "the charge of the other lit pixels, in p.e.",
    "intensity_ratio": "the band's share of the lit pixels' charge, with the few brightest capped",
    "mean_intensity_outside_ring": "the mean charge just outside the band, which should be zero",
    "mean_squared_error": "the mean squared distance of the lit pixels from the ring",
    "radial_std_dev": "the standard deviation of the band's charge across the ring",
    "skewness": "its skewness",
    "excess_kurtosis": "its excess kurtosis",
}


def slope_limit(against: str) -> str:
    limit = f"{checks._MAX_SLOPE[against]:.0%}"
    if factor := checks._SLOPE_PER_VARIANCE[against]:
        limit = f"both {limit} and {factor if factor > 1 else ''}σ²"
    return f"The slope exceeds {limit}."


def criteria() -> dict[str, str]:
    """By status, when a row gets it."""
    lost, selection, tail = (limit for limit, _ in checks._LIMITS.values())
    return {
        checks.CUT_PULSES: f"Over {checks.MAX_CUT_PULSES:.0%} of the run's fitted rings fail the "
        "cut 'pulse in the readout'.",
        checks.TOO_FEW: "The row has fewer rings than `--min-rings`.",
        "faulty pixels": f"Over {checks._MAX_SPOILT:.0%} of the rings were fitted with faulty "
        f"pixels. One with fewer than {checks._SPOILING_PIXELS} of them counts in proportion.",
        "mixed rings": f"Outliers move the mean by over {checks._MAX_SHIFT:.0%}.",
        "changes in time": slope_limit("time"),
        "wide scatter": f"The scatter beyond σ, in quadrature, exceeds {checks._MAX_EXCESS:.0%}.",
        **{f"{name} slope": slope_limit(name) for name in ("inclination", "impact", "radius")},
        checks.LARGE_CORRECTION: f"`lost_share` exceeds {lost:.0%}, `selection_correction` "
        f"{selection:.0%} or `tail_correction` {tail:.0%}, by about two standard errors. Or the "
        f"correction is expected to leave a bias of over {checks._MAX_REMAINING_BIAS:.1%}.",
    }


def statuses() -> Rows:
    yield "`status`", "Given if", "Finding, likely cause and cure"
    short = "The row has no result. Add files, put more rings in a row, or read the cut flow."
    messages = {checks.CUT_PULSES: "", checks.TOO_FEW: short} | checks.DOUBTS
    for status, message in messages.items():
        text = re.sub(r"(--\w[\w-]+|\b\w+_\w+|ctapipe-[\w-]+)", r"`\1`", message)
        yield f"`{status}`", criteria().get(status, ""), re.sub(r"\{.*?\}", "X", text)
    yield f"`{checks.OK}`", "None of the above applies.", ""


def muon_statuses() -> Rows:
    yield "Value", "`MuonStatus`", "Meaning"
    source = inspect.getsource(plugin.MuonStatus)
    for comment, name, value in re.findall(r"((?:    #: .*\n)+)    (\w+) = (\d+)", source):
        yield value, f"`{name}`", " ".join(comment.replace("#:", "").replace("``", "`").split())


def methods() -> Rows:
    yield "Method", "Change"
    yield from models._METHOD_CHANGES.items()


def cuts() -> Rows:
    yield "Bit", "Name", "A ring passes if"
    for bit, (name, expression) in enumerate(DualMirrorMuonQuery().quality_criteria):
        yield bit, name, f"`{expression}`"


def default_of(trait: TraitType) -> str:
    if (value := trait.default()) and isinstance(trait, TelescopeParameter):
        _, _, value = next(iter(value))
    is_plain = isinstance(value, bool | int | float | str | Path)
    return f"`{str(value).lower() if isinstance(value, bool) else value}`" if is_plain else ""


def settings(component: Any) -> Rows:
    yield "Setting", "Default", "Meaning"
    for name, trait in component.class_own_traits(config=True).items():
        yield f"`{name}`", default_of(trait), trait.help.strip()


def options(kind: Any) -> Rows:
    def spelt(names: str | tuple[str, ...]) -> str:
        names = [names] if isinstance(names, str) else names
        return ", ".join(f"`{'-' * min(len(name), 2)}{name}`" for name in names)

    yield "Option", "Default", "Meaning"
    tool = kind()
    classes = {one.__name__: one for one in [kind, *tool.classes]}
    for names, target in tool.aliases.items():
        owner, name = target.split(".")
        if owner != "Tool":
            trait = classes[owner].class_traits()[name]
            yield spelt(names), default_of(trait), " ".join(trait.help.split())
    for name, (config, meaning) in tool.flags.items():
        if not config.keys() & {"Tool", "Application"} and "no-" not in name and name != "progress":
            yield spelt(name), "", meaning


def muon_columns(prefix: str) -> Rows:
    yield "Column", "Unit", "Meaning"
    for column, field in FIELDS.items():
        if (name := column.removeprefix(f"{prefix}_")) != column:
            meaning = MEANINGS.get(name, field.description)
            if name.endswith("_err") and name[:-4] in MEANINGS:
                meaning = f"the standard error of `{name[:-4]}`"
            yield f"`{name}`", getattr(field.default, "unit", ""), meaning


def throughput_columns() -> Rows:
    yield "Column", "Unit", "Meaning"
    for name, description in columns.DESCRIPTIONS.items():
        yield f"`{name}`", columns.UNITS.get(name, ""), description


def tables() -> dict[str, Rows]:
    components = plugin.DualMirrorMuonProcessor, plugin.DualMirrorMuonIntensityFitter
    return {
        "statuses": statuses(),
        "muon statuses": muon_statuses(),
        "methods": methods(),
        "cuts": cuts(),
        "throughput": throughput_columns(),
        **{component.__name__: settings(component) for component in components},
        **{t.__name__: options(t) for t in (FitTool, ThroughputTool, CalibrateTool, DisplayTool)},
        **{name: muon_columns(name) for name in ("muonefficiency", "muonring", "muonparameters")},
    }


def up_to_date(text: str) -> str:
    """A page with these tables. Those of measured figures are the benchmarks' to write."""

    def fill(match: re.Match) -> str:
        if (rows := tables().get(match[2])) is None:
            return match[0]
        head, *body = rows
        lines = (" | ".join(map(str, row)) for row in [head, ["---"] * len(head), *body])
        return f"{match[1]}\n{''.join(f'| {line} |{chr(10)}' for line in lines)}\n{match[3]}"

    return MARKS.sub(fill, text)


if __name__ == "__main__":
    for page in Path(__file__).parent.glob("*.md"):
        page.write_text(up_to_date(page.read_text(encoding="utf-8")), encoding="utf-8")
