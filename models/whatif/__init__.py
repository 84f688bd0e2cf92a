"""What breaks a network: every link, router and shared-risk group fails in turn. Start with `analysis`.

`changes` are tried first. `events` lists what can fail, and `sweep` is the work that the evaluator's runner is given.
`capacity` finds where no routing could help. The `findings` are put into words by `verdict`, and into JSON and CSV by
`records`.
"""
