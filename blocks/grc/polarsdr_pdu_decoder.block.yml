id: polarsdr_pdu_decoder
label: Polar PDU Decoder (polarsdr)
category: '[polarsdr]'
flags: [python]

parameters:
-   id: code
    label: Code
    dtype: raw
-   id: variant
    label: Decoder
    dtype: string
    default: adaptive
-   id: list_size
    label: List size
    dtype: raw
    default: "'auto'"
-   id: options
    label: Decoder options
    dtype: raw
    default: '{}'
    hide: part

inputs:
-   domain: message
    id: pdus

outputs:
-   domain: message
    id: pdus

asserts:
- ${ list_size == 'auto' or list_size >= 1 }

templates:
    imports: import polarsdr_gnuradio
    make: polarsdr_gnuradio.PolarPduDecoder(${code}, ${variant}, ${list_size}, ${options})
    callbacks:
    - set_decoder(${variant}, ${list_size}, ${options})

documentation: |-
    Decodes PDUs of N floats, or of several such frames. Each good frame comes out as packed bytes, with the PDU's metadata and with frame, crc_ok and esn0_db.

    The parameters are those of the Polar Decoder (polarsdr).

file_format: 1
