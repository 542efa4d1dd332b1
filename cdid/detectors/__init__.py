"""The detectors. Each is a function of a `Received`, as a user's detector is.

Read `cross_domain` first: it is the paper's loop. It passes `messages`, and calls the steps in
`received`, whose LMMSE solvers are in `lmmse`. The baselines are `sum_product`, `message_passing`,
`rake` and `ofdm`, and `gibbs` approaches the optimal detector. `base` defines the common interface,
and `registry` looks detectors up by name, and adapts a user's function to that interface.
`detect` runs them on a user's frames, with a known channel or one from `channel_estimation`.
"""
