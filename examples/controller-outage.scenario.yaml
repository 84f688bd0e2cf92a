# The routers repair a link with no controller. When it is back, it rebalances without losing a packet.
# With no `flows`, those that cross the failing link are found and measured.
title: A controller outage
network: topozoo/Abilene
train: false
headroom: false

timeline:
  - controller: stop
  - wait: 0.5 s
  - expect:
      - loss: 0%

  - fail: [Denver, Kansas City]
  - expect:
      - outage: {min: 1 ms, max: 50 ms}
      - event: weave
      - event: splice
      - no_event: rebalance
      - {avoid: [Denver, Kansas City], from: Denver, to: Chicago}

  - controller: start
  - expect:
      - event: rebalance
      - loss: 0%
