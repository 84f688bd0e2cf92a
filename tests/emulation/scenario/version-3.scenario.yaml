version: 3
network: topozoo/Abilene
max_loss: 2%
timeline:
  - {fail: [Denver, Kansas City], mode: larger-than, bytes: 1024}
  - {fail: [Houston, Atlanta], mode: loss, loss: 30%, one_way: true}
expect:
  - event: degraded
