# The Polish backbone with its own demands, from SNDlib (Orlowski et al., 2010) by way of TopoHub. SNDlib's demands have
# no unit and its links no installed capacity, so both are set here.
title: Real demands
network: sndlib/polska
traffic_unit: Mbit/s
default_capacity: 2.5 Gbit/s
train: false
headroom: false

timeline:
  - traffic: start
  - wait: 0.5 s
  - expect:
      - mlu: {min: 20%, max: 55%}

  - fail: [Warsaw, Bydgoszcz]
    mode: carrier
  - expect:
      - outage: 50 ms
      - event: rebalance
      - mlu: {min: 20%, max: 80%}

expect:
  - loss: 5%
  - no_event: partition
