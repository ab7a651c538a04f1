# A small towed line as it is shot at sea: an air gun of unknown signature, no near offsets, noise
# and a dead group. To process your own data, delete `model` and point `input` at your file.
model:
  earth:
    planes:
      - {depth: 240, reflectivity: 0.35, slope_x: -0.03}
      - {depth: 600, reflectivity: 0.12, slope_x: 0.04}
      - {depth: 860, reflectivity: -0.1, slope_x: -0.02}
  source: {signature: airgun, peak: 24, bubble_period: 0.11}
  recording: {samples: 450, dt: 0.004}
  shots: {count: 112, interval: 25, first: -1400, depth: 6}
  receivers: {channels: 96, interval: 12.5, near_offset: 100, depth: 14}
  files:
    line.sgy: {noise: 0.01, dead: [37]}
    exact.sgy: {direct_wave: false, source_ghost: false, receiver_ghost: false, multiples: false}
input:
  pressure: line.sgy
steps:
  - remove_direct_wave
  - deghost_receiver
  - deghost_source
  - remove_multiples: {terms: all}
output:
  directory: run
  segy: result.sgy
qc:
  velocity: 1500
