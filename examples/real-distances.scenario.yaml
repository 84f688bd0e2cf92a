# Abilene with each link as long as the way between its cities. A repair takes a longer way round, and then a link's
# delay rises and starts to vary, as when a carrier reroutes it. The link must stay in use.
title: Real distances
network: topozoo/Abilene
delay: real
train: false
headroom: false

flows:
  - {from: Los Angeles, to: Houston, count: 4}
  - {from: Sunnyvale, to: Atlanta, count: 4}

timeline:
  - expect:
      - {latency: {min: 10 ms, max: 50 ms}, from: Los Angeles, to: Houston}

  - fail: [Los Angeles, Houston]
  - expect:
      # The link is 11 ms long, and so much is sent before either end can know.
      - outage: {min: 10 ms, max: 50 ms}
      - {latency: {min: 18 ms, max: 60 ms}, from: Los Angeles, to: Houston}

  - restore: [Los Angeles, Houston]
  - expect:
      - loss: 0%

  - delay: [Los Angeles, Houston]
    time: 30 ms
    jitter: 2 ms
  - wait: 1 s
  - expect:
      - {path: [Los Angeles, Houston], share: 25%}
      - {latency: {min: 28 ms, max: 80 ms}, from: Los Angeles, to: Houston}
