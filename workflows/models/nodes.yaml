# Five nodes on the seabed under a dense line of shots, written as receiver gathers.
earth:
  layers:
    - {depth: 200, velocity: 1700, density: 1800}
    - {depth: 520, velocity: 2200, density: 2100}
source: {peak: 20}
recording: {samples: 500, dt: 0.004}
shots: {count: 321, interval: 12.5, first: -2000}
receivers: {kind: nodes, channels: 5, interval: 200, depth: seabed}
files:
  data/nodes_p.sgy: {}
  data/nodes_vz.sgy: {sensor: vz}
wavelet: data/nodes_signature.txt
