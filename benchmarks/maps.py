"""How long a map takes to become a scene; and maps written in every format, for the tests too."""

import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import osmium
import pyogrio
import pyproj
import shapely
from numpy.typing import NDArray

from timing import COMMAND, process, show

Feature = tuple[shapely.Geometry, dict[str, object]]  # in metres east and north, with its tags
ORIGIN = (48.15, 11.57)
_BUILD = (
    "import sys; from riskbeam.scenes.catalog import open_experiment;"
    "open_experiment(sys.argv[1]).scene_file"
)


def on_earth(origin: tuple[float, float], crs: str) -> Callable[[NDArray], NDArray]:
    """By geodesics from the origin, which is no projection that riskbeam uses."""
    transformer = pyproj.Transformer.from_crs(4326, crs, always_xy=True)

    def placed(xy: NDArray) -> NDArray:
        start = np.broadcast_to(origin[::-1], xy.shape).T
        way = np.degrees(np.arctan2(*xy.T)), np.hypot(*xy.T)
        return np.column_stack(
            transformer.transform(*pyproj.Geod(ellps="WGS84").fwd(*start, *way)[:2])
        )

    return placed


def write_map(
    name: str | Path, features: Sequence[Feature], crs: str = "EPSG:4326",
    origin: tuple[float, float] = ORIGIN, **options: object,
) -> Path:  # fmt: skip
    """In the format of its suffix."""
    path, tags = Path(name), [tags for _, tags in features]
    shapes = shapely.transform([shape for shape, _ in features], on_earth(origin, crs))
    if ".osm" in path.suffixes:
        _write_osm(path, shapes, tags)
        return path
    keys = sorted({key for each in tags for key in each})
    columns = [np.array([each.get(key) for each in tags], object) for key in keys]
    for k, column in enumerate(columns):
        if not any(isinstance(value, str) for value in column):
            columns[k] = column.astype(float)
    kind = {"geometry_type": "MultiPolygon", "promote_to_multi": True, "crs": crs} | options
    pyogrio.raw.write(str(path), shapely.to_wkb(shapes), columns, keys, **kind)
    return path


def _write_osm(path: Path, shapes: NDArray, tags: list[dict[str, object]]) -> None:
    nodes, ways, relations = {}, [], []

    def way(points: list[tuple[float, float]], stated: dict[str, str]) -> int:
        ids = [nodes.setdefault(point, len(nodes) + 1) for point in points]
        ways.append(osmium.osm.mutable.Way(id=len(ways) + 1, nodes=ids, tags=stated))
        return len(ways)

    for shape, given in zip(shapes, tags, strict=True):
        stated = {"building": "yes"} if "building:part" not in given else {}
        stated |= {key: str(value) for key, value in given.items()}
        if shape.geom_type == "Polygon" and not shape.interiors:
            way(list(shape.exterior.coords), stated)
            continue
        members = []
        for part in shapely.get_parts(shape):
            outer = list(part.exterior.coords)  # in two ways, one of them backward
            members += [("w", way(each, {}), "outer") for each in (outer[:3], outer[:1:-1])]
            members += [("w", way(list(each.coords), {}), "inner") for each in part.interiors]
        stated["type"] = "multipolygon"
        relations.append(
            osmium.osm.mutable.Relation(id=len(relations) + 1, members=members, tags=stated)
        )
    path.unlink(missing_ok=True)
    with osmium.SimpleWriter(str(path)) as writer:
        for point, key in nodes.items():
            writer.add_node(osmium.osm.mutable.Node(id=key, location=point))
        for each in ways:
            writer.add_way(each)
        for each in relations:
            writer.add_relation(each)


def city(count: int, seed: int = 0) -> list[Feature]:
    """Turned blocks of ten: six houses that share walls, one that overlaps them, an L, a building
    around a courtyard, and a tower on a podium."""
    rng, side = np.random.default_rng(seed), int(np.ceil(np.sqrt(count / 10)))
    block = [shapely.box(9 * k, 0, 9 * k + 9, 11 + k % 3) for k in range(6)]
    block += [shapely.box(50, 8, 62, 22), shapely.box(40, 35, 60, 55)]
    block += [shapely.box(0, 20, 14, 56) | shapely.box(0, 20, 20, 27)]
    block += [shapely.box(18, 32, 36, 58) - shapely.box(23, 38, 31, 52)]
    tower = {"building:part": "yes", "height": 45, "building:material": "glass"}
    features = []
    for k in range(count // 10):
        turn, at = rng.uniform(0, 0.2), 90 * (np.array(divmod(k, side)) - side / 2)
        matrix = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        *shapes, part = shapely.transform(
            [*block, shapely.box(45, 40, 55, 50)], lambda xy, m=matrix, at=at: xy @ m + at
        )
        features += [(each, {"height": round(rng.uniform(6, 25), 1)}) for each in shapes]
        features.append((part, tower))
    return features


def scene_from_a_map() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = city(10_000), city(100_000)
        for suffix in ("osm", "osm.pbf", "geojson", "gpkg"):
            paths = [write_map(f"{folder}/{len(each)}.{suffix}", each) for each in (small, large)]
            (few, peak), (many, most) = (process(sys.executable, "-c", _BUILD, k) for k in paths)
            show(f"10,000 buildings from .{suffix} to XML and PLY", f"{few:.1f} s, {peak:.0f} MB")
            show("  100,000", f"{many:.1f} s, {most:.0f} MB: {many / few:.1f} times as long")
        (few, peak), (many, most) = (
            process(*COMMAND, "scene", path, "--out", f"{folder}/{path.stem}") for path in paths
        )
        show("riskbeam scene, with its proposal and figures: 10,000", f"{few:.1f} s, {peak:.0f} MB")
        show("  100,000", f"{many:.1f} s, {most:.0f} MB: {many / few:.1f} times as long")
