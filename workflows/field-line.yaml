# A 2D line of field data. Change the path, run `upwave check`, and add to `survey` whatever the
# headers lack.
input:
  pressure: line12.sgy
survey:
  # source_depth: 6
  # receiver_depth: 10
  # geometry: {near_offset: 262, group_interval: 25, shot_interval: 25, first_channel: far}
steps:
  - remove_direct_wave
  - deghost_receiver
  - deghost_source
  - remove_multiples
output:
  directory: runs/line12
  segy: runs/line12.sgy
