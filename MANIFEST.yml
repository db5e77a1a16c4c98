title: gr-fddcsi
brief: Downlink channel reconstruction for FDD arrays
tags:
  - sdr
  - MIMO
  - FDD
  - channel estimation
  - OFDM
author:
  - The gr-fddcsi contributors
copyright_owner:
  - The gr-fddcsi contributors
license: GPL-3.0-or-later
gr_supported_version:
  - "3.10"
description: |-
  A base station estimates the delays and angles of a channel's paths from an uplink sounding
  and sends pilots along them. The user reports their gains, and the station rebuilds the
  downlink channel. The method is that of Han, Hsu, Wen, Wong and Jin, "Efficient Downlink
  Channel Reconstruction for FDD Multi-Antenna Systems" (2019).
file_format: 1
