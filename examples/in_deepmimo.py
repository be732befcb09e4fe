"""Loads an export in DeepMIMO, and compares the channels that it builds with riskbeam's own.

    riskbeam channels street_canyon --deepmimo --out DIR \
        --set "base_station.pattern=iso link.bandwidth_hz=20e6"
    python in_deepmimo.py DIR        # where deepmimo and h5py are installed
"""

import json
import sys
from pathlib import Path

import deepmimo as dm
import h5py
import numpy as np

folder = Path(sys.argv[1]).resolve()
(scenario,) = (folder / "deepmimo").iterdir()
with h5py.File(folder / "channels.h5") as file:
    ours, settings = file["channel"][()], json.loads(file.attrs["settings"])
    offsets, direct = file["frequencies"][()], file["line_of_sight"][()]
station, band = settings["base_station"], settings["link"]["bandwidth_hz"]

dm.config.set("scenarios_folder", str(scenario.parent))
dm.summary(scenario.name)
dataset = dm.load(scenario.name)
parameters = dm.ChannelParameters()
parameters.bs_antenna.shape = np.array([station["antennas"], 1])
parameters.bs_antenna.rotation = np.array([0, 0, station["azimuth_deg"]])
parameters.ofdm.bandwidth, parameters.ofdm.subcarriers = band, len(offsets)
parameters.ofdm.selected_subcarriers = np.arange(len(offsets) // 2)  # from the carrier up

# DeepMIMO shares the power among the subcarriers, and counts phases from the first antenna,
# where Sionna counts them from the array's middle. Moving each path's phase there undoes that.
across = np.sin(np.radians(dataset.aod_el)) * np.sin(
    np.radians(dataset.aod_az - station["azimuth_deg"])
)
dataset.phase = dataset.phase - 180 * across * (station["antennas"] - 1) / 2
theirs = dataset.compute_channels(parameters) * np.sqrt(len(offsets))

ours = ours[..., len(offsets) // 2 :]
power, error = ((np.abs(each) ** 2).sum(axis=(1, 2, 3)) for each in (ours, theirs - ours))
worst = 10 * np.log10((error[power > 0] / power[power > 0]).max())
print(f"{len(ours):,} users; DeepMIMO's channels are within {worst:.1f} dB of riskbeam's")

dataset.rx_vel = np.array([10.0, 0, 0])
dataset.compute_channels(parameters)
fastest = np.abs(dataset.doppler).max()
print(f"At 10 m/s, the largest Doppler shift is {fastest:.0f} Hz")
most = 10 * settings["scene"]["frequency_hz"] / 299_792_458
sys.exit(
    worst > -40
    or not most / 2 < fastest <= 1.001 * most
    or not np.array_equal(dataset.los == 1, direct)
)
