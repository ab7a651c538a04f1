# Zhang (2007), section 3.3: the same, recorded with arrays of eight hydrophones. Without the two
# `group` keys under `survey`, every event comes out about 10% too weak away from zero offset.
model:
  earth:
    layers: [{depth: 300, velocity: 2250}]
  source: {kind: line, signature: ricker, peak: 25}
  recording: {samples: 450, dt: 0.004}
  shots: {depth: 2}
  receivers: {channels: 641, interval: 5, depth: 6, group_length: 12.5, group_elements: 8}
  files:
    runs/dissertation-array/pressure.sgy: {}
    runs/dissertation-array/exact.sgy:
      direct_wave: false
      source_ghost: false
      receiver_ghost: false
      array: false
      source_depth: 1
      receiver_depth: 2.5
  wavelet: runs/dissertation-array/signature.txt
input:
  pressure: runs/dissertation-array/pressure.sgy
survey:
  source: line
  earth: flat
  group_length: 12.5
  group_elements: 8
  wavelet: runs/dissertation-array/signature.txt
steps:
  - remove_direct_wave
  - deghost_receiver: {output_depth: 2.5}
  - deghost_source: {output_depth: 1}
output:
  directory: runs/dissertation-array/run
  segy: runs/dissertation-array/result.sgy
