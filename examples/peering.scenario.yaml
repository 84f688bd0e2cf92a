# Frankfurt and Amsterdam both peer with a network, and Frankfurt is preferred. Paris reaches it over a bundle of two
# circuits. ReWeave repairs what fails on the way, and BGP sees nothing. Only when the exit itself dies does BGP choose.
title: Two peering sites and a bundle
network: peering.csv
delay: real
train: false
bgp: true
flows:
  - {from: paris, address: 198.51.100.7, count: 8}
  - {from: paris, address: "2001:db8:ff00::7", count: 8}
timeline:
  - {announce: [198.51.100.0/24, "2001:db8:ff00::/48"], router: frankfurt, preference: 200}
  - {announce: [198.51.100.0/24, "2001:db8:ff00::/48"], router: amsterdam}
  - controller: stop

  - {fail: [paris, frankfurt], circuit: north}
  - expect:
      - {name: The other circuit takes over, outage: {min: 1 ms, max: 150 ms}}

  - {fail: [paris, frankfurt], circuit: south}
  - expect:
      - {name: The tunnels go round the dead bundle, outage: {min: 1 ms, max: 150 ms}}

  - restore: [paris, frankfurt]
  - fail: frankfurt
  - expect:
      - {name: BGP moves to Amsterdam, outage: {min: 1 ms, max: 1 s}}

  - restore: frankfurt
  - expect:
      - {name: Frankfurt returns without loss, loss: 0%}
