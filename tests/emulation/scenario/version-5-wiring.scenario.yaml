version: 5
network: links.csv
bgp: true
flows:
  - {from: A, address: 2001:DB8:FF00::7, count: 2}
timeline:
  - {announce: [198.51.100.0/24, 2001:db8:ff00::/48], router: B, preference: 200}
  - {at: 1 s, drain: [A, B], circuit: east}
  - {withdraw: 198.51.100.0/24, router: B}
expect:
  - {loss: 0%, address: 2001:db8:ff00::7}
  - {avoid: [A, B], circuit: east, from: A, to: B}
