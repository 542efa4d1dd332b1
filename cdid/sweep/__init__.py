"""Monte Carlo error rates. Start at `ber`, which holds `ber_sweep`.

An `experiment` fixes numbered random frames. `simulation` draws them, and `importance` tilts their
channels. `counting` runs detectors and `bounds` on them, in the processes of an `executor`, to
which `pickling` sends the user's code. An `accumulator` sums the errors, and `statistics` gives
their intervals. A `checkpoint` stores the sums, and `migrations` reads its earlier formats.
"""
