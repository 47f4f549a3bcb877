id: polarsdr_packet_receiver
label: Packet Receiver (polarsdr)
category: '[polarsdr]'
flags: [python]

parameters:
-   id: sample_rate
    label: Sample rate
    dtype: real
    default: samp_rate
-   id: symbol_rate
    label: Symbol rate
    dtype: real
    default: 250e3
-   id: offset
    label: Offset (Hz)
    dtype: real
    default: '0'
-   id: link_id
    label: Link ID
    dtype: string
    default: ''
-   id: options
    label: More options
    dtype: raw
    default: '{}'
    hide: part

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: message
    id: pdus

templates:
    imports: import polarsdr_gnuradio
    make: polarsdr_gnuradio.PacketReceiver(${sample_rate}, ${symbol_rate}, offset=${offset}, link_id=${link_id} or None, **${options})

documentation: |-
    Receives polarsdr's packet link, in every mode. It finds the carrier and the timing itself, so give it the radio's IQ. Each whole message comes out as a PDU, with link_id, mode, esn0_db, level_dbfs, offset_hz and time.

    Link ID: deliver only this sender's messages. If empty, everyone's.

    More options: keywords of polarsdr.link.Receiver, such as {'decoder': 'fast-sscl', 'search_hz': 20e3}.

file_format: 1
