# A point source over a flat earth, and a cable that rises to 35 m and sinks to 49 m.
# Ring integrals give the upgoing wave at 32 m from pressure and Vz. With `source: line` under
# `survey`, the error is many times larger.
model:
  earth:
    planes: [{depth: 150, reflectivity: 0.35}]
  source: {kind: point, signature: ricker, peak: 25}
  recording: {samples: 250, dt: 0.004}
  shots: {depth: 5}
  receivers: {channels: 200, interval: 5, near_offset: 0, depth: 42,
    undulation: {amplitude: 7, length: 300}}
  files:
    runs/point-source-curved/pressure.sgy: {}
    runs/point-source-curved/vz.sgy: {sensor: vz}
    runs/point-source-curved/exact.sgy:
      {direct_wave: false, receiver_ghost: false, receiver_depth: 32}
input:
  pressure: runs/point-source-curved/pressure.sgy
  vz: runs/point-source-curved/vz.sgy
survey:
  source: point
  earth: flat
steps:
  - deghost_receiver: {method: dual_sensor, output_depth: 32}
output:
  directory: runs/point-source-curved/run
  segy: runs/point-source-curved/result.sgy
