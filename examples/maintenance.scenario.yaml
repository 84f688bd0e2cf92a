title: Work on a link loses no packet
network: topozoo/Abilene
train: false
headroom: false
timeline:
  - drain: [Denver, Kansas City]
  - fail: [Denver, Kansas City]
  - expect:
      - {avoid: [Denver, Kansas City], from: Denver, to: Kansas City}
  - restore: [Denver, Kansas City]
  - expect:
      - {avoid: [Denver, Kansas City], from: Denver, to: Kansas City}
  - undrain: [Denver, Kansas City]
expect:
  - loss: 0%
  - {path: [Denver, Kansas City], share: 10%}
