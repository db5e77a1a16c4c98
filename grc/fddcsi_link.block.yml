id: fddcsi_link
label: FDD Link
category: '[FDD CSI]'
flags: [show_id, python]

parameters:
-   id: source
    label: Taken From
    dtype: enum
    options: [fields, file]
    option_labels: [These Fields, Link File or Preset]
    hide: part
-   id: file
    label: Link File or Preset
    dtype: file_open
    default: n310
    hide: ${ 'none' if source == 'file' else 'all' }
-   id: array
    label: Array
    dtype: raw
    default: 'None'
    hide: ${ 'all' if source == 'file' else 'part' if array is None else 'none' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '4'
    hide: ${ 'all' if source == 'file' or array is not None else 'none' }
-   id: subcarriers
    label: Subcarriers
    dtype: int
    default: '400'
    hide: ${ 'all' if source == 'file' else 'none' }
-   id: subcarrier_spacing
    label: Subcarrier Spacing (Hz)
    dtype: real
    default: '60e3'
    hide: ${ 'all' if source == 'file' else 'none' }
-   id: uplink_carrier
    label: Uplink Carrier (Hz)
    dtype: real
    default: '3.5e9'
    hide: ${ 'all' if source == 'file' else 'none' }
-   id: downlink_carrier
    label: Downlink Carrier (Hz)
    dtype: real
    default: '3.8e9'
    hide: ${ 'all' if source == 'file' else 'none' }
-   id: element_spacing
    label: Element Spacing (m)
    dtype: raw
    default: 'None'
    hide: ${ 'all' if source == 'file' else 'part' }
-   id: downlink_subcarriers
    label: Downlink Subcarriers
    dtype: raw
    default: 'None'
    hide: ${ 'all' if source == 'file' else 'part' }
-   id: uplink_mask
    label: Uplink Mask
    dtype: raw
    default: 'None'
    hide: ${ 'all' if source == 'file' else 'part' }
-   id: downlink_mask
    label: Downlink Mask
    dtype: raw
    default: 'None'
    hide: ${ 'all' if source == 'file' else 'part' }
-   id: fft_size
    label: FFT Size
    category: Frame
    dtype: raw
    default: 'None'
    hide: ${ 'all' if source == 'file' else 'part' }
-   id: cyclic_prefix
    label: Cyclic Prefix (samples)
    category: Frame
    dtype: raw
    default: 'None'
    hide: ${ 'all' if source == 'file' else 'part' }
-   id: backoff_db
    label: Back-off (dB)
    category: Frame
    dtype: real
    default: '15'
    hide: ${ 'all' if source == 'file' else 'part' }
-   id: sounding_period
    label: Sounding Period (s)
    category: Frame
    dtype: real
    default: '0.05'
    hide: ${ 'all' if source == 'file' else 'part' }
-   id: turnaround
    label: Turnaround (s)
    category: Frame
    dtype: real
    default: '0.02'
    hide: ${ 'all' if source == 'file' else 'part' }
-   id: settling_time
    label: Settling Time (s)
    category: Frame
    dtype: real
    default: '0'
    hide: ${ 'all' if source == 'file' else 'part' }

value: >-
    ${ fddcsi.load_link_file(file).link if source == 'file' else fddcsi.Link(
    array=array,
    antennas=antennas if array is None else None,
    subcarriers=subcarriers,
    subcarrier_spacing=subcarrier_spacing,
    uplink_carrier=uplink_carrier,
    downlink_carrier=downlink_carrier,
    element_spacing=element_spacing,
    downlink_subcarriers=downlink_subcarriers,
    uplink_mask=uplink_mask,
    downlink_mask=downlink_mask,
    fft_size=fft_size,
    cyclic_prefix=cyclic_prefix,
    backoff_db=backoff_db,
    sounding_period=sounding_period,
    turnaround=turnaround,
    settling_time=settling_time,
    ) }

templates:
    imports: from gnuradio import fddcsi
    var_make: |-
        % if source == 'file':
        self.${id} = ${id} = fddcsi.load_link_file(${file}).link
        % else:
        self.${id} = ${id} = fddcsi.Link(
        % if str(array) == 'None':
            antennas=${antennas},
        % else:
            array=${array},
        % endif
            subcarriers=${subcarriers},
            subcarrier_spacing=${subcarrier_spacing},
            uplink_carrier=${uplink_carrier},
            downlink_carrier=${downlink_carrier},
            element_spacing=${element_spacing},
            downlink_subcarriers=${downlink_subcarriers},
            uplink_mask=${uplink_mask},
            downlink_mask=${downlink_mask},
            fft_size=${fft_size},
            cyclic_prefix=${cyclic_prefix},
            backoff_db=${backoff_db},
            sounding_period=${sounding_period},
            turnaround=${turnaround},
            settling_time=${settling_time},
        )
        % endif

documentation: |-
    What both ends share: the station's array, the two bands and the OFDM frame.
    Give this block the ID "link", which is what the other FDD CSI blocks look for. Expressions such as link.sample_rate and link.antennas work in any block. It cannot change while the flowgraph runs.

    Link File or Preset: a TOML link file, or a preset such as b210, x310, n310 or x410. "fddcsi link --new n310" prints a file to start from.

    Array: None is a line of Antennas elements. In quotes, "8x4" is a panel of 8 columns and 4 rows, "8x2x2" a panel with two polarisations, and "ring16" a ring. fddcsi.Array(positions, polarisation) takes any other, with positions [antenna, 3] in metres.
    Subcarriers: uplink tones. Tone k lies (k - subcarriers // 2) spacings from the carrier.
    Element Spacing: None is half the uplink wavelength. Leave it so for an Array with positions.
    Downlink Subcarriers: None is as many as the uplink has.
    Masks: one boolean a tone, True where it is usable. None uses all. The DC tone always stays empty.
    FFT Size: None is the least power of two that the tones fill to at most 80%. The sample rate is FFT Size times Subcarrier Spacing.
    Cyclic Prefix: None is an eighth of the FFT size.
    Back-off: how far the RMS of a full symbol lies below full scale.
    Sounding Period: time from one sounding to the next.
    Turnaround: time that a host gets between hearing something and transmitting.
    Settling Time: zeros sent before each burst, while the transmitter comes on.

file_format: 1
