"""The transmitter and the channel, (1)-(9).

`otfs` is the entry point. `constellation`, `coding` and `layouts` fill a frame, `transforms` and
`waveform` turn it into a signal, `channel` and `taps` describe one channel, and `fading` draws a
channel for each frame.
"""
