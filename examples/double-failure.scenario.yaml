# Two links fail, the second while it carries detours of the first. One way from coast to coast is left.
title: A double failure
network: topozoo/Abilene
train: false
headroom: false

flows:
  - {from: Seattle, to: New York, count: 6}
  - {from: New York, to: Seattle, count: 6}
  - {from: Atlanta, to: Washington DC, count: 6}

timeline:
  - at: 0.5 s
    fail: [Kansas City, Indianapolis]
  - expect:
      - outage: {min: 1 ms, max: 50 ms}
      - {path: [Houston, Atlanta], from: Seattle, to: New York}

  - fail: [Atlanta, Washington DC]
    mode: one-way
  - expect:
      # A cut on a detour takes longer, since the routers must first hear of it.
      - outage: {min: 1 ms, max: 150 ms}
      - {path: [Houston, Atlanta, Indianapolis, Chicago, New York], from: Seattle, to: New York}
      - {avoid: [[Kansas City, Indianapolis], [Atlanta, Washington DC]], from: New York, to: Seattle}
      - no_event: partition

  - restore: [[Kansas City, Indianapolis], [Atlanta, Washington DC]]
  - expect:
      - loss: 0%
      - {path: [Kansas City, Indianapolis], from: Seattle, to: New York, share: 25%}
