"""`coverage.kmz`: the GeoTIFF's three maps as pictures on the globe, with the cells."""

import html
import io
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import rasterio
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.image import imsave
from rasterio.transform import Affine
from rasterio.vrt import WarpedVRT
from rasterio.warp import transform_bounds

from riskbeam.analysis.coverage.figures import RSRP_LABEL, SINR_LABEL, legend_png
from riskbeam.analysis.coverage.geotiff import CACHE_BYTES
from riskbeam.arrays import Floats
from riskbeam.geodesy import WGS84, Frame
from riskbeam.plotting.scales import RSRP, SINR, of_cells
from riskbeam.scenes.site import Site

PIXELS = (256, 1200)  # the fewest and the most, across
SECTOR = 0.04  # its radius, over the map's width


def kmz_of(geotiff: Path, title: str, site: Site, frame: Frame) -> bytes:
    names = [each.name for each in site.cells]
    cells = ScalarMappable(Normalize(0.5, len(names) + 0.5), of_cells(names).colours.cmap)
    layers = {RSRP_LABEL: RSRP.colours, SINR_LABEL: SINR.colours, "Best cell": cells}
    kml = ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    credit = html.escape(site.model.credit)  # a description is HTML
    document, files = _add(kml, "Document", name=title, description=credit), {}
    maps = _add(document, "Folder", name="Coverage", open="1")
    _add(_add(maps, "Style"), "ListStyle", listItemType="radioFolder")
    with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES), rasterio.open(geotiff.resolve()) as file:
        west, south, east, north = transform_bounds(file.crs, WGS84, *file.bounds)
        east += 360 * (east < west)
        scale = np.clip(2 * max(file.shape), *PIXELS) / max(file.shape)
        height, width = (max(round(each * scale), 1) for each in file.shape)
        placed = Affine((east - west) / width, 0, west, 0, (south - north) / height, north)
        with WarpedVRT(
            file, crs=WGS84, transform=placed, width=width, height=height, warp_mem_limit=8
        ) as warped:
            for band, (label, colours) in enumerate(layers.items(), 1):
                imsave(picture := io.BytesIO(), colours.to_rgba(warped.read(band), bytes=True))
                files[f"map_{band}.png"] = picture.getvalue()
                files[f"legend_{band}.png"] = legend_png(colours, label, names * (colours is cells))
        metres = max(file.shape) * file.res[0] * frame.on_a_map()[1]
    for band, label in enumerate(layers, 1):
        shown = {"name": label, "visibility": str(int(band == 1))}
        overlay = _add(
            folder := _add(maps, "Folder", **shown), "GroundOverlay", **shown, color="c0ffffff"
        )
        _add(overlay, "Icon", href=f"map_{band}.png")
        box = {"north": north, "south": south, "east": east, "west": west}
        _add(overlay, "LatLonBox", **{side: f"{degrees:.9f}" for side, degrees in box.items()})
        _add(legend := _add(folder, "ScreenOverlay", **shown), "Icon", href=f"legend_{band}.png")
        for anchor in ("overlayXY", "screenXY"):
            ElementTree.SubElement(
                legend, anchor, x="0", y="1", xunits="fraction", yunits="fraction"
            )
    _add_cells(_add(document, "Folder", name="Cells"), site, frame, SECTOR * metres)
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, data in {
            "doc.kml": ElementTree.tostring(kml, "utf-8", xml_declaration=True),
            **files,
        }.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _add_cells(folder: ElementTree.Element, site: Site, frame: Frame, radius: float) -> None:
    def coordinates(xy: Floats) -> str:
        return " ".join(f"{east:.8f},{north:.8f}" for north, east in frame.to_degrees(xy))

    for cell in site.records:
        turns = np.radians(cell.bearing_deg + cell.beamwidth_deg * np.linspace(-0.5, 0.5, 25))
        mast = np.array([cell.position[:2]])
        arc = mast + radius * np.column_stack([np.sin(turns), np.cos(turns)])
        _add(
            _add(mark := _add(folder, "Placemark", name=cell.name), "Style"), "IconStyle", scale="0"
        )
        _add(shapes := _add(mark, "MultiGeometry"), "Point", coordinates=coordinates(arc[12:13]))
        _add(
            shapes,
            "LineString",
            tessellate="1",
            coordinates=coordinates(np.vstack([mast, arc, mast])),
        )


def _add(parent: ElementTree.Element, tag: str, /, **texts: str) -> ElementTree.Element:
    element = ElementTree.SubElement(parent, tag)
    for name, text in texts.items():
        ElementTree.SubElement(element, name).text = "".join(filter(str.isprintable, text))
    return element
