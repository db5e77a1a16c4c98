id: fddcsi_reconstructor
label: Downlink Reconstructor
category: '[FDD CSI]'

parameters:
- id: link
  label: Link
  dtype: raw
  default: link

inputs:
- domain: message
  id: plans
- domain: message
  id: messages
  optional: true
- domain: message
  id: reports
  optional: true

outputs:
- domain: message
  id: csi

templates:
  imports: from gnuradio import fddcsi
  make: |-
    fddcsi.reconstructor(
        ${link},
    )

documentation: |-
  Matches each gain report to its own sounding, in whichever order they arrive, and rebuilds the downlink channel.

  In, plans: from the pilot planner.
  In, messages: bytes from the uplink pilot extractor.
  In, reports: bytes that came by wire.
  Out, csi: the downlink channel [subcarrier, antenna], with the keys pdu_num, rx_time, estimated_nmse_db and model_mismatch.

file_format: 1
