import pytest
import sionna.rt as rt

from support import TOWN, write_scene


@pytest.fixture
def scene(tmp_path):
    scene = rt.load_scene(str(write_scene(tmp_path / "town.xml", TOWN)))
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=2, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("station", [-40, 1, 14], [0.3, 0.2, 0.1]))
    return scene
