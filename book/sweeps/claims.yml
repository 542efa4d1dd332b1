# Every test behind the verdicts.
fresh: true
max_frames: 2000
