# TCP's goodput over a cut, a dead router and a lossy link, under four schemes:
#
#   reweave run examples/tcp-schemes.scenario.yaml --compare reweave,reweave-paper,source,frr \
#       --figure goodput.pdf --csv goodput.csv
#
# It has no `expect` step, since waiting for each scheme to settle would shift the later faults.
title: TCP over a cut, a dead router and a lossy link
network: topozoo/Abilene
delay: real
scale: 0.01  # Links of 100 Mbit/s. On narrower ones the DNN would spread the connections, and a fault would miss some.
flows:
  - {from: Seattle, to: Chicago, protocol: tcp, count: 4, rate: 10 Mbit/s}
  - {from: Seattle, to: Chicago, count: 8}
timeline:
  - {at: 3 s, fail: [Denver, Kansas City]}
  - {at: 6 s, restore: [Denver, Kansas City]}
  - {at: 10 s, fail: Kansas City}
  - {at: 13 s, restore: Kansas City}
  - {at: 17 s, fail: [Kansas City, Indianapolis], mode: loss, loss: 5%}
  - wait: 6 s
