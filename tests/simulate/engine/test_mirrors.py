import numpy as np

from riskbeam import load_scene
from riskbeam.scenes.backend import rt
from riskbeam.simulate import trace
from riskbeam.simulate.engine.specular import mirrors


def test_the_single_reflections_do_not_depend_on_the_size_of_a_step(monkeypatch):
    scene, found = load_scene("market_town"), []
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    scene.add(rt.Transmitter("tx", [-46, 18, 20.5]))

    def in_both_sizes(*given):
        for step in (1 << 30, 7):
            monkeypatch.setattr(mirrors, "MOST_PAIRS", step)
            pairs = mirrors.single_reflections(*given)
            found.append(sorted(np.transpose(pairs).tolist()))
        return pairs

    monkeypatch.setattr(
        "riskbeam.simulate.engine.specular.discovery.single_reflections", in_both_sizes
    )
    users = np.random.default_rng(0).uniform((-30, -30, 1.5), (40, 30, 1.5), (50, 3))
    trace(scene, users, max_depth=1, rays=10_000)
    assert len(found[0]) > 7 and found[0] == found[1]
