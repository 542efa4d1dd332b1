# Each detector, with each kind of channel knowledge.
fresh: true
max_frames: 2048
