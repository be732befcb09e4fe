"""What an interactive map shows, and that as data for its script."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.colors import to_hex

from riskbeam.arrays import Floats, Numbers
from riskbeam.formats.records import Json
from riskbeam.geodesy import Frame
from riskbeam.plotting.layers import DARK, Layer, Words
from riskbeam.plotting.raster import Raster
from riskbeam.plotting.scales import BUILDINGS, NO_PATH, Kinds, Scale
from riskbeam.plotting.site_plan import SitePlan, box_around
from riskbeam.settings.regions import loops

MOST_DOTS = 40_000  # of a layer; a browser pans no more at ease
MISSING, NOTHING = -(2**31), 1 - 2**31  # the codes of NaN and of DARK
DEGREES_ERROR = 2e-6  # a fifth of a metre


@dataclass(frozen=True)
class SiteMap:
    layers: Sequence[Layer]
    plan: SitePlan | None
    frame: Frame | None = None
    credit: str = ""
    measured: Floats | None = None  # (n, 2) places that are marked, whichever layer is shown

    @property
    def box(self) -> Floats:
        masts = self.plan.masts if self.plan else []
        return box_around(np.vstack([each.box for each in self.layers]), masts)

    def as_json(self) -> Json:
        """Layers with the same places share them, and are read out together."""
        places, layers, plan, box = list[Json](), [], self.plan, self.box
        for layer in map(thinned, self.layers):
            if (own := _places(layer.places, layer.exact, box[0])) not in places:
                places.append(own)
            layers.append(_layer(layer) | {"places": places.index(own)})
        marked = self.measured
        return {
            "box": box.tolist(),
            "degrees": self.frame and _degrees(self.frame, box),
            "places": places,
            "layers": layers,
            "buildings": _buildings(plan) if plan and plan.has_buildings else None,
            "sectors": [each._asdict() for each in plan.sectors] if plan else [],
            "area": [each.tolist() for each in loops(plan.area)] if plan and plan.area else [],
            "measured": None if marked is None else _dots(marked[:: _step(marked)], box[0]),
        }


def thinned(layer: Layer) -> Layer:
    if isinstance(layer.places, Raster) or (step := _step(layer.places)) == 1:
        return layer
    words = layer.words and Words(layer.words.number[::step], layer.words.texts)
    about = f"{layer.about} One point in {step} is shown."
    return replace(
        layer, places=layer.places[::step], values=layer.values[::step], words=words, about=about
    )


def _step(points: Floats) -> int:
    return max(-(-len(points) // MOST_DOTS), 1)


def packed(values: Numbers, digits: int = 0) -> str:
    """As whole numbers of 32 bits. Their like bytes stand together, which deflates far better."""
    known = np.where(np.isfinite(values), values, 0).astype(float)
    codes = np.rint(known * 10**digits).clip(NOTHING + 1, -NOTHING).astype("<i4")
    codes[np.isnan(values)], codes[values == DARK] = MISSING, NOTHING
    planes = codes.ravel().view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 6)).decode()


def _places(places: Raster | Floats, exact: bool, origin: Floats) -> Json:
    if not isinstance(places, Raster):
        return _dots(places, origin)
    rows, columns = map(int, places.shape)
    corners = places.corners.tolist()
    return {"corners": corners, "columns": columns, "rows": rows, "exact": exact}


def _dots(xy: Floats, origin: Floats) -> Json:
    """In centimetres from a point near them, since map coordinates would not fit."""
    x, y = (xy - np.floor(origin)).T
    return {"origin": np.floor(origin).tolist(), "x": packed(x, 2), "y": packed(y, 2)}


def palette(scale: Scale | Kinds) -> list[str]:
    colours = scale.colours.cmap
    return [to_hex(each) for each in colours(np.arange(colours.N))]


def _layer(layer: Layer) -> Json:
    scale, words = layer.scale, layer.words
    return {
        "title": layer.title,
        "unit": scale.unit,
        "digits": scale.digits,
        "limits": [float(each) for each in scale.limits],
        "palette": [*palette(scale), NO_PATH],
        "values": packed(layer.values, scale.digits),
        "texts": list(words.texts if words else scale.names if isinstance(scale, Kinds) else ()),
        "numbers": packed(words.number) if words else None,
        "aside": layer.aside,
    }


def _buildings(plan: SitePlan) -> Json:
    heights = plan.built
    (rows, columns), corners = heights.shape, np.asarray(plan.corners, float).tolist()
    grid = {"corners": corners, "columns": columns, "rows": rows, "values": packed(heights)}
    return grid | {"palette": palette(BUILDINGS), "limits": BUILDINGS.limits}


def _degrees(frame: Frame, box: Floats) -> list[list[float]] | None:
    """Latitude and longitude as quadratics in the shares u and v of the box; None if that errs."""
    u, v = np.indices((7, 7)).reshape(2, -1) / 6
    degrees = frame.to_degrees(box[0] + np.column_stack([u, v]) * np.ptp(box, axis=0))
    if not np.isfinite(degrees).all():
        return None
    terms = np.column_stack([u**0, u, v, u * u, u * v, v * v])
    weights = np.linalg.lstsq(terms, degrees)[0]
    return weights.T.tolist() if np.abs(terms @ weights - degrees).max() < DEGREES_ERROR else None
