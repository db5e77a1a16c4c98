id: fddcsi_csi_log
label: CSI Log
category: '[FDD CSI]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: path
  label: File
  dtype: file_save
  default: csi.npy
- id: overwrite
  label: Overwrite
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No, number each run', 'Yes']
- id: with_csi
  label: Contents
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [Paths and CSI, Paths only]
- id: max_paths
  label: Most Paths
  dtype: int
  default: '64'
  hide: part

inputs:
- domain: message
  id: paths
  optional: true
- domain: message
  id: csi
  optional: true
  hide: ${ not with_csi }

asserts:
- ${ 1 <= max_paths <= 256 }

templates:
  imports: from gnuradio import fddcsi
  make: fddcsi.csi_log(${link}, ${path}, overwrite=${overwrite}, max_paths=${max_paths}, with_csi=${with_csi}, numbered=True)

documentation: |-
  Logs one record for each sounding to a .npy file, which numpy.load and fddcsi.read_csi_log open, even while it grows or after the program was killed.

  paths: PDUs of path gains, with delay (s), angle and elevation (rad).
  csi: PDUs of the downlink channel [subcarrier, antenna]. Each joins the record of the paths with the same user, pdu_num and rx_time.

  Most Paths: the room in each record. Any further paths, the weakest, are left out and counted.

  Overwrite: if not, later runs go to csi-2.npy, csi-3.npy and so on.

  If the disk fills up, what does not fit is counted with a warning and the flowgraph carries on.

file_format: 1
