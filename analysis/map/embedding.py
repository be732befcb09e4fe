"""A map as parts of a page: its data, its legends and its scripts."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from bokeh.util.paths import static_path
from matplotlib.ticker import MaxNLocator

from riskbeam.analysis.map.site_map import SiteMap, palette, thinned
from riskbeam.formats.records import Json
from riskbeam.plotting.layers import Layer
from riskbeam.plotting.scales import Scale

STOPS = 17  # steps of the palette between the stops of a bar


class MapLegend(NamedTuple):
    label: str
    about: str
    colours: list[str]  # of the bar, if there is one
    ticks: list[tuple[str, float]]  # each with its place along the bar, in percent
    listed: list[tuple[str, str]]


class EmbeddedMap(NamedTuple):
    data: Json
    legends: list[MapLegend]
    credit: str
    scripts: tuple[str, ...]
    allowed: str  # their digests, for the page's policy: no other script may run


def embedded(site_map: SiteMap) -> EmbeddedMap:
    legends = [_legend(thinned(each)) for each in site_map.layers]
    return EmbeddedMap(site_map.as_json(), legends, site_map.credit, *_scripts())


def _legend(layer: Layer) -> MapLegend:
    scale, colours, ticks = layer.scale, [], []
    if isinstance(scale, Scale):
        (low, high), colours = scale.limits, palette(scale)[::STOPS]
        locator = MaxNLocator(6, steps=[1, 2, 5, 10], integer=not scale.digits)
        inside = (k for k in locator.tick_values(low, high) if low <= k <= high + 1e-9)
        ticks = [(f"{k + 0:g}", 100 * (k - low) / (high - low)) for k in inside]
    return MapLegend(layer.label, layer.about, colours, ticks, layer.listed)


@cache
def _scripts() -> tuple[tuple[str, ...], str]:
    paths = [static_path() / "js" / name for name in ("bokeh.min.js", "bokeh-api.min.js")]
    scripts = tuple(k.read_text("utf-8") for k in (*paths, files(__package__) / "map.js"))
    digests = (base64.b64encode(hashlib.sha256(k.encode()).digest()).decode() for k in scripts)
    return scripts, " ".join(f"'sha256-{each}'" for each in digests)
