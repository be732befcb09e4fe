"""Spots as a table and as GPX, for whoever walks them; and the readings, for whoever checks."""

from collections.abc import Sequence
from xml.etree import ElementTree

import numpy as np

from riskbeam.arrays import Indices
from riskbeam.measured.survey.records import Acceptance, Survey
from riskbeam.measured.survey.route import short_walk
from riskbeam.tables.csv_tables import to_csv

SPOTS, MISSED_SPOTS, MISSED_SWEEPS, READINGS = "spots", "missed", "missed_sweeps", "readings.csv"
GPX = "http://www.topografix.com/GPX/1/1"


def walk_names(name: str) -> list[str]:
    return [f"{name}.csv", f"{name}.gpx"]


def walk_files(name: str, survey: Survey, chosen: Indices) -> dict[str, str]:
    """Of these spots, counted from 0, in this order. GPX needs a scene that lies on Earth."""
    header, rows = _places(survey)
    table, gpx = walk_names(name)
    rows = [rows[k] for k in chosen]
    return {table: to_csv(header, rows)} | ({gpx: _gpx(name, rows)} if survey.frame else {})


def left_to_walk(name: str, survey: Survey, missed: Indices) -> dict[str, str]:
    """In an order of their own."""
    return walk_files(name, survey, missed[short_walk(survey.xy[missed])]) if len(missed) else {}


def readings_csv(survey: Survey, found: Acceptance) -> str:
    header, rows = _places(survey)
    known = {each.spot: each for each in found.readings}
    for row in rows:
        if each := known.get(int(row[0])):
            levels = (each.cell, each.rsrp_dbm, each.sinr_db, each.metres)
            source = (found.logs[each.log - 1].name, each.row)
            row += ["passed" if each.passed else "failed", *levels, *source]
        else:
            row += ["missed", *[""] * 6]
    return to_csv([*header, "result", "cell", "rsrp_dbm", "sinr_db", "metres", "log", "row"], rows)


def _places(survey: Survey) -> tuple[list[str], list[list]]:
    header = ["spot", "x", "y"]
    rows: list[list] = [[k + 1, *each] for k, each in enumerate(survey.spots)]
    if frame := survey.frame:
        header += ["latitude", "longitude"]
        for row, degrees in zip(rows, frame.to_degrees(np.array(survey.spots)), strict=True):
            row += [f"{each:.8f}" for each in degrees]
    return header, rows


def _gpx(name: str, rows: Sequence[list]) -> str:
    """Each spot as a waypoint, and all as a route: apps show the one or the other."""
    root = ElementTree.Element("gpx", version="1.1", creator="riskbeam", xmlns=GPX)
    route = ElementTree.Element("rte")
    ElementTree.SubElement(route, "name").text = name
    for parent, tag in ((root, "wpt"), (route, "rtept")):
        for number, _, _, latitude, longitude in rows:
            point = ElementTree.SubElement(parent, tag, lat=latitude, lon=longitude)
            ElementTree.SubElement(point, "name").text = str(number)
    root.append(route)
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"
