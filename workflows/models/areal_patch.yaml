# One shot over a square patch of hydrophones and geophones, with dips in both directions.
earth:
  planes:
    - {depth: 260, reflectivity: 0.3, slope_x: 0.04, slope_y: 0.08}
source: {peak: 20}
recording: {samples: 250, dt: 0.004}
receivers: {kind: fixed, channels: 65, interval: 12.5, cables: 65, cable_spacing: 12.5, depth: 18}
files:
  data/patch_p.sgy: {}
  data/patch_vz.sgy: {sensor: vz}
