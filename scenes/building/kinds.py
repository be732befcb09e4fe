"""Which files are maps, and what to do with those that are not read."""

import re
from pathlib import Path

from riskbeam.errors import InputError
from riskbeam.tables.text import reading

FLAT = "flat"
OSM = (".osm", ".osm.bz2", ".osm.gz", ".osm.pbf", ".pbf", ".osm.xml")
LAYERS = (".geojson", ".json", ".gpkg", ".shp")
_GLANCE = 65536  # bytes
_BY_OGR = "convert it with GDAL (`ogr2ogr buildings.gpkg {0}`) or QGIS"
_CITY = (
    "export its footprints with their heights as a GeoPackage, for instance with QGIS and its "
    "CityJSON Loader; or its meshes, with `cjio {0} export obj city.obj`, as a scene of your own"
)
_OTHERS = {
    (".kml", ".kmz"): ("KML", _BY_OGR),
    (".city.json", ".cityjson", ".city.jsonl"): ("CityJSON", _CITY),
    (".gml", ".citygml"): ("GML", _BY_OGR),
    (".dxf", ".fgb", ".gdb", ".tab", ".geojsonl", ".topojson"): ("another GIS format", _BY_OGR),
    (".dbf", ".shx", ".prj"): ("a part of a Shapefile", "name its .shp file"),
    (".zip",): ("an archive", "unpack it, and name the map in it"),
    (".tif", ".tiff"): ("a raster", 'give it as scene.terrain, beside a map or "flat"'),
}
_BY_CONTENT = {
    rb'"type"\s*:\s*"CityJSON|"CityObjects"\s*:': ("CityJSON", _CITY),
    rb'"geometryType"\s*:\s*"esri': ("Esri JSON", _BY_OGR),
    rb'^\W*"type"\s*:\s*"Feature".*\}\s*\n[\s\x1e]*\{': ("GeoJSON in lines", _BY_OGR),
    rb"<kml[\s>]": ("KML", _BY_OGR),
    rb"<(\w+:)?CityModel[\s>]": ("CityGML", _BY_OGR),
    rb'"osm3s"\s*:[^$]*"elements"\s*:': ("Overpass JSON", "ask for [out:xml], and save it as .osm"),
}


def head(path: Path) -> bytes:
    """Enough to tell a format by; text in UTF-16 too."""
    with reading(path) as file:
        return file.read(_GLANCE).replace(b"\0", b"")


def tail(path: Path) -> bytes:
    with reading(path) as file:
        file.seek(max(path.stat().st_size - _GLANCE, 0))
        return file.read().replace(b"\0", b"")


def map_suffix(path: Path) -> str | None:
    """None for a file that is no map. Refuses a map of a kind that is not read."""
    name = path.name.lower()
    told = name.endswith((*OSM, ".toml", ".xml", ".gpkg", ".shp"))
    start = head(path) if path.is_file() and not told else b""
    others = [each for suffixes, each in _OTHERS.items() if name.endswith(suffixes)]
    others += [each for pattern, each in _BY_CONTENT.items() if re.search(pattern, start)]
    if others and path.exists():
        kind, cure = others[0]
        raise InputError(f"{path} is {kind}, which is not read; {cure.format(path.name)}")
    if suffix := next((each for each in (*OSM, *LAYERS) if name.endswith(each)), None):
        return suffix
    return ".osm" if re.match(rb"[^<]{0,9}(<\?[^>]*>\s*)?<osm[\s>]", start) else None


def incomplete(path: Path) -> list[str]:
    """A warning, where a server has noted in its answer that it sent only a part."""
    ends = (head(path) + tail(path)).decode("latin-1")
    counts = dict(
        re.findall(r'"(numberMatched|totalFeatures|numberReturned)"\s*:\s*(\d{1,18})', ends)
    )
    short = int(counts.get("numberReturned", 10**18)) < max(map(int, counts.values()), default=0)
    noted = re.search(r'"exceededTransferLimit"\s*:\s*true|<remark>\s*runtime error', ends)
    warning = (
        f"{path.name} says that its server stopped before the end, so buildings are missing. "
        "Download a smaller area"
    )
    return [warning] * bool(short or noted)


def scene_name(path: Path) -> str:
    """Without a suffix such as .osm.pbf."""
    return re.sub(r"(?i)(?<=.)\.osm$", "", path.stem)
