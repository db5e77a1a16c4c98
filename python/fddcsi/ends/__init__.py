"""The two ends of the link: samples in, samples out. They cannot tell a simulator from a USRP."""

from .station import base_station, uplink_receiver
from .user import user_terminal

__all__ = ["base_station", "uplink_receiver", "user_terminal"]
