"""The settings of format 1, which every stored recipe lists in full. Never add to them."""

_KEYS = """
seed scene.file scene.frequency_hz scene.up scene.indoor base_station.position
base_station.azimuth_deg base_station.downtilt_deg base_station.antennas base_station.rows
base_station.pattern users.x users.y users.height users.floor location_error.offsets
location_error.probabilities location_error.spread tracing.engine tracing.max_depth
tracing.refraction tracing.diffraction tracing.diffuse_reflection tracing.rays tracing.chunk
model.relative_std model.draws model.probabilities samples.calibration samples.test samples.training
beams.count beams.rows beams.snr risk.measure risk.alpha risk.tau risk.beta risk.target risk.delta
risk.reserves risk.max_reserve risk.bound analysis.redraws analysis.test_size beam_map.cell
beam_map.neighbours measured.unit measured.group measured.neighbours measured.split measured.decimal
measured.blank_is_silent
"""
FIRST_KEYS = frozenset(_KEYS.split())
