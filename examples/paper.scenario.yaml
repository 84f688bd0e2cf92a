# The paper's example. S1 reaches S5 over two tunnels that share no link. When S7 - S6 fails, S7 sends the lower
# tunnel's packets round it, through S10 and S11, and the upper tunnel takes on nothing.
title: The paper's example
network: paper.json
recovery: paper
k: 3  # Three paths for each link: itself, and two detours.
train: false
headroom: false

flows:
  - {from: S1, to: S5, count: 16}

timeline:
  - expect:
      - loss: 0%
      - {path: [S1, S2, S3, S4, S5], share: {min: 40%, max: 60%}}
      - {path: [S1, S9, S8, S7, S6, S5], share: {min: 40%, max: 60%}}

  - fail: [S7, S6]
  - expect:
      # The minimum proves that the cut hit these flows. The maximum is the usual target for protection.
      - outage: {min: 1 ms, max: 50 ms}
      - {path: [S1, S2, S3, S4, S5], share: {min: 40%, max: 60%}}
      - {path: [S1, S9, S8, S7, S10, S6, S5], share: {min: 15%, max: 35%}}
      - {path: [S1, S9, S8, S7, S11, S6, S5], share: {min: 15%, max: 35%}}
      - no_event: rebalance

  - restore: [S7, S6]
  - expect:
      - loss: 0%
      - {path: [S1, S9, S8, S7, S6, S5], share: {min: 40%, max: 60%}}
