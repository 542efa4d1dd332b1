# The damping study takes 20 times these trials, and the QAM curves 10 times.
fresh: true
trials: 200
