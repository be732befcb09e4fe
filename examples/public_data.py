"""Two public sets of measurements, as the files that riskbeam takes.

python examples/public_data.py duke CLONE OUT [CELLS]    # of functions-lab/geo2sigmap
python examples/public_data.py street CLONE OUT          # of acyiobs/digital_twin

The Duke walk test is by Li, Li, Gao and Chen (arXiv 2312.14303; Apache 2.0), and its map by the
OpenStreetMap contributors (ODbL). CELLS is ACE by default, or any of ABCDEF. The 60 GHz sweeps are
from DeepSense 6G, as Jiang and Alkhateeb publish them (arXiv 2301.07682; CC BY-NC-SA 4.0).
"""

import io
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from scipy.io import loadmat

WALK, MAP = "753f5579f00bf3761bfdd0fbc9161cd07f218d01", "edf6e1ec77724c0cbc50e7c04a34d93cac639461"
SWEEPS = "9b16fbc309559f3fb77b00fd847e289801db4e21"
SOUTH, NORTH = (35.9991863, -78.9397859), (36.0030713, -78.9370607)
CELLS = {  # the mast, the bearing and the carrier; the height is one guess for all
    "A": (*SOUTH, 212, 3690), "B": (*SOUTH, 212, 3640), "C": (*SOUTH, 30, 3580),
    "D": (*SOUTH, 30, 3560), "E": (*NORTH, 216, 3690), "F": (*NORTH, 216, 3640),
}  # fmt: skip
STREET = """[scene]
file = "flat"
frequency_hz = "60 GHz"

[base_station]
position = [0, 0, 2]  # the positions count from it; its height is a guess
azimuth_deg = 0       # roughly across the street

[beams]
patterns = "patterns.csv"
"""


def stored(clone, commit, path):
    return io.BytesIO(subprocess.check_output(["git", "-C", clone, "show", f"{commit}:{path}"]))


def duke(clone, out, chosen="ACE"):
    walk = pd.read_csv(stored(clone, WALK, "data/measurements/Duke_CBRS.csv"))
    walk[walk.PCI.isin([*chosen])].to_csv(out / "walk.csv", index=False)
    headers = ["latitude", "longitude", "azimuth", "frequency (MHz)"]
    cells = pd.DataFrame.from_dict(CELLS, "index", columns=headers).loc[[*chosen]]
    cells.assign(height=24).to_csv(out / "cells.csv", index_label="PCI")
    elements = {}
    for name in ("ABCD", "EF_new"):  # the second has more heights
        part = ElementTree.parse(stored(clone, MAP, f"gen_data/Step2_Blender/osm/pci_{name}.osm"))
        elements |= {(each.tag, each.get("id")): each for each in part.iterfind("*[@id]")}
    whole = ElementTree.Element("osm", version="0.6")
    order = sorted(elements, key=lambda k: (["node", "way", "relation"].index(k[0]), int(k[1])))
    whole.extend(elements[key] for key in order)
    ElementTree.ElementTree(whole).write(out / "campus.osm", "utf-8", xml_declaration=True)
    (out / "site.toml").write_text(
        '[scene]\nfile = "campus.osm"\n\n[network]\ncells = "cells.csv"\n'
    )


def street(clone, out):
    def matrix(path):
        found = loadmat(stored(clone, SWEEPS, path))
        return next(value for name, value in found.items() if not name.startswith("__"))

    beams = [f"beam_{k}" for k in range(64)]
    rows = np.hstack([matrix("data/ue_relative_pos.mat"), matrix("data/real_beam_pwr.mat")])
    headers = ["x", "y", *(f"{name} (linear)" for name in beams)]
    sweeps = pd.DataFrame(rows, columns=headers)
    sweeps.to_csv(out / "sweeps.csv", index=False)
    drawn = sweeps.sample(320, random_state=0)
    drawn[:20].to_csv(out / "few.csv", index=False)
    drawn[20:].to_csv(out / "more.csv", index=False)

    # The turntable ran from 86 degrees on the left to 94 on the right. Its first reading is void.
    files = (f"codebook_beams/built_in_beam_pattern_{k}.mat" for k in range(64))
    gains = np.column_stack([matrix(path).ravel() for path in files])
    patterns = pd.DataFrame(10 * np.log10(gains[1:]), np.linspace(86, -94, len(gains))[1:], beams)
    patterns.round(3).to_csv(out / "patterns.csv", index_label="angle_deg")
    (out / "site.toml").write_text(STREET)


if __name__ == "__main__":
    if len(sys.argv) < 4 or sys.argv[1] not in ("duke", "street"):
        sys.exit(__doc__)
    Path(sys.argv[3]).mkdir(parents=True, exist_ok=True)
    {"duke": duke, "street": street}[sys.argv[1]](sys.argv[2], Path(sys.argv[3]), *sys.argv[4:])
