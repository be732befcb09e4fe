import subprocess
import sys

SCRIPT = """
import sys
from riskbeam.scenes.quick_start import want_quick_start
want_quick_start()
from riskbeam.scenes.backend import rt
rt.load_scene(rt.scene.simple_reflector)
assert not {"matplotlib.pyplot", "pythreejs"} & set(sys.modules)
assert rt.antenna_array.plt.subplots.__module__ == "matplotlib.pyplot"
"""


def test_the_command_line_imports_sionna_without_its_displays_until_they_are_used():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
