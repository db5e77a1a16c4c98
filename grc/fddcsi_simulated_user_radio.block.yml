id: fddcsi_simulated_user_radio
label: Simulated User Radio
category: '[FDD CSI]'
flags: [python, throttle]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
-   id: address
    label: Address
    dtype: string
    default: 127.0.0.1:52800
-   id: user
    label: User
    dtype: raw
    default: 'None'
    hide: part
-   id: allow_remote
    label: Allow Other Hosts
    dtype: bool
    default: 'False'
    hide: part

inputs:
-   dtype: complex
-   domain: message
    id: command
    optional: true

outputs:
-   dtype: complex
-   domain: message
    id: async_msgs
    optional: true

templates:
    imports: from gnuradio import fddcsi
    make: fddcsi.simulated_user_radio(${link}, ${address}, user=${user}, allow_remote=${allow_remote})

documentation: |-
    The user's radio on the air of a Simulated Station Radio in another flowgraph, which sets the channel and the impairments. Either may start first. While there is no station it gives no samples.

    Input: what the user transmits, tagged as for a USRP Sink with the length tag "packet_len". Realistic radios take only times on a grid of 4 samples.
    Output: what it receives, tagged as by a USRP Source.
    async_msgs: gr-uhd's reports.
    command: a dict with the key "stop" ends the streams.

    Address: the station radio's host:port.
    User: which of the air's users this is. None takes a free one.
    Allow Other Hosts: accept an address that is not loopback.

file_format: 1
