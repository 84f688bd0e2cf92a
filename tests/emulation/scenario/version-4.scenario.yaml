version: 4
network: topozoo/Abilene
no_watcher: true
no_train: true
headroom: false
compressed: false
host_mtu: 9000
path_mtu: 1500
expect:
  - loss: 0%
