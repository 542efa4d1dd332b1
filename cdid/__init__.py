"""Cross-domain iterative detection (CDID) for OTFS.

Equation numbers refer to Chong, Li, Wei, Matthaiou, Ng and Caire, "Analysis of Cross-Domain
Message Passing for OTFS Transmissions", IEEE ITW 2024, arXiv:2410.00698. Its loop is in
`cdid.detectors.cross_domain`: read that file first.
"""

lazy import cdid.analysis as analysis
lazy from cdid._files.channel import read_channel
lazy from cdid._files.profile import read_profile
lazy from cdid.analysis import state_evolution
lazy from cdid.detectors.channel_estimation import ChannelEstimate, estimate_channel
lazy from cdid.detectors.cross_domain import damped
lazy from cdid.detectors.detect import Detection, detect
lazy from cdid.detectors.message_passing import message_passing
lazy from cdid.detectors.messages import Beliefs, Message
lazy from cdid.detectors.received import Received
lazy from cdid.link.channel import Channel
lazy from cdid.link.coding import ConvolutionalCode
lazy from cdid.link.fading import DelayProfile, FadingModel, Rayleigh, StandardChannel
lazy from cdid.link.layouts import embedded_pilot, zero_padding
lazy from cdid.link.otfs import OTFS
lazy from cdid.plot import plot_ber
lazy from cdid.sweep.ber import ber_sweep
lazy from cdid.sweep.simulation import generate_frames

__version__ = "0.4.0"

__all__ = [
    "OTFS",
    "Beliefs",
    "Channel",
    "ChannelEstimate",
    "ConvolutionalCode",
    "DelayProfile",
    "Detection",
    "FadingModel",
    "Message",
    "Rayleigh",
    "Received",
    "StandardChannel",
    "analysis",
    "ber_sweep",
    "damped",
    "detect",
    "embedded_pilot",
    "estimate_channel",
    "generate_frames",
    "message_passing",
    "plot_ber",
    "read_channel",
    "read_profile",
    "state_evolution",
    "zero_padding",
]
