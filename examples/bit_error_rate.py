"""From a scene to a bit error rate curve: riskbeam's channels through Sionna PHY.

python examples/bit_error_rate.py [FIGURE.png]      needs `pip install sionna`
"""

import sys

import torch  # isort: skip  (PyTorch may come first; Sionna may not)

from riskbeam.simulate import trace  # isort: skip

import matplotlib.pyplot as plt
import numpy as np
import sionna.rt as rt
from sionna.phy import channel, config, mapping, utils

SUBCARRIERS, SPACING, SYMBOLS, BITS = 64, 120e3, 14, 4
EBNO_DB = range(-12, 10, 3)
config.seed = 0

scene = rt.load_scene(rt.scene.munich)
scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=8, pattern="tr38901", polarization="V")
scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
scene.add(rt.Transmitter("station", [8.5, 21, 27], orientation=[1.08, 0, 0]))
positions = np.random.default_rng(0).uniform((35, 80, 1.5), (65, 110, 1.5), (1000, 3))
result = trace(
    scene, positions, velocity=[10, 0, 0], times=np.arange(SYMBOLS) / SPACING, paths=True
)

# Each user is one example of a batch, and is heard by the station's 8 antennas.
a, tau = (torch.as_tensor(each[result.path_count > 0])[:, None] for each in result.cir())
frequencies = channel.subcarrier_frequencies(SUBCARRIERS, SPACING)
h = channel.cir_to_ofdm_channel(frequencies, a, tau, normalize=True).permute(0, 3, 4, 1, 2, 5, 6)
gain = h.abs().square().sum(dim=(2, 3))

source, send = mapping.BinarySource(), channel.ApplyOFDMChannel()
mapper, demapper = mapping.Mapper("qam", BITS), mapping.Demapper("app", "qam", BITS, hard_out=True)
rates = []
for ebno_db in EBNO_DB:
    noise = utils.ebnodb2no(ebno_db, BITS, coderate=1.0)
    bits = source([len(h), 1, 1, SYMBOLS, SUBCARRIERS * BITS])
    heard = send(mapper(bits), h, noise)
    combined = (h[:, :, :, 0].conj() * heard[:, :, :, None]).sum(dim=2) / gain
    rates.append(float(utils.compute_ber(bits, demapper(combined, noise / gain))))
    print(f"Eb/N0 {ebno_db:3} dB: bit error rate {rates[-1]:.2e}")

plt.semilogy(EBNO_DB, rates, marker="o")
plt.title(f"Uplink 16-QAM from {len(h):,} moving users in Munich, 8 antennas")
plt.xlabel("Eb/N0 at each antenna (dB)")
plt.ylabel("bit error rate")
plt.grid()
plt.savefig(sys.argv[1] if len(sys.argv) > 1 else "bit_error_rate.png")
