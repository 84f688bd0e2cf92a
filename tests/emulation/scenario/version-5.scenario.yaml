version: 5
network: topozoo/Abilene
scheme: source
sample: 50 ms
flows:
  - {from: Seattle, to: Chicago, protocol: tcp, count: 4, rate: 10 Mbit/s, congestion: reno}
  - {from: Chicago, to: Seattle, protocol: tcp, ip: 4}
timeline:
  - {surge: [Seattle, Houston], rate: 2 Gbit/s}
  - {shell: "ping -c 1 $h_denver", node: h_seattle, timeout: 5 s}
  - surge: off
expect:
  - {goodput: 5 Mbit/s, from: Seattle, to: Chicago}
