# The standard chain on a small towed line over dipping layers. The `model` section writes the
# input and the exact answer; for your own data, start from field-line.yaml.
model:
  earth:
    planes:
      - {depth: 260, reflectivity: 0.35, slope_x: 0.03}
      - {depth: 570, reflectivity: 0.12, slope_x: -0.02}
  source: {signature: airgun, peak: 24}
  recording: {samples: 400, dt: 0.004}
  shots: {count: 96, interval: 25, first: -1200, depth: 6}
  receivers: {channels: 80, interval: 12.5, near_offset: 100, depth: 9}
  files:
    runs/towed-line/line.sgy: {noise: 0.02, dead: [31]}
    runs/towed-line/exact.sgy:
      {direct_wave: false, source_ghost: false, receiver_ghost: false, multiples: false}
input:
  pressure: runs/towed-line/line.sgy
steps:
  - remove_direct_wave
  - deghost_receiver
  - deghost_source
  - remove_multiples: {terms: all}
output:
  directory: runs/towed-line/run
  segy: runs/towed-line/result.sgy
