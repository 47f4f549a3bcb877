id: polarsdr_packet_transmitter
label: Packet Transmitter (polarsdr)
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
-   id: mode
    label: Mode
    dtype: string
    default: bpsk-1/2
    options: [bpsk-1/4, bpsk-1/2, qpsk-1/2, qpsk-3/4]
-   id: options
    label: More options
    dtype: raw
    default: '{}'
    hide: part

inputs:
-   domain: message
    id: pdus

outputs:
-   domain: message
    id: pdus

templates:
    imports: import polarsdr_gnuradio
    make: polarsdr_gnuradio.PacketTransmitter(${sample_rate}, ${symbol_rate}, offset=${offset}, link_id=${link_id} or None, mode=${mode}, **${options})

documentation: |-
    Turns each PDU of bytes into one burst of polarsdr's packet link, as a PDU of complex samples. Follow it with PDU To Stream: a burst is too long for the buffer of PDU to Tagged Stream.

    Link ID: the sender's callsign or name, if any.

    More options: keywords of polarsdr.link.Transmitter, such as {'repair': 0.2}.

file_format: 1
