# A slanted cable of 6 m arrays. Its geophones are reversed and weak, and its headers too deep.
earth:
  layers:
    - {depth: 250, velocity: 1650, density: 1750}
    - {depth: 560, velocity: 2100, density: 2050}
recording: {samples: 900, dt: 0.002}
shots: {depth: 6}
receivers: {channels: 240, interval: 6.25, near_offset: 100, depth: [10, 35], group_length: 6}
files:
  data/slanted_p.sgy: {noise: 0.02, receiver_depth_error: 0.5}
  data/slanted_vz.sgy: {sensor: vz, gain: -0.7, noise: 0.05, receiver_depth_error: 0.5}
