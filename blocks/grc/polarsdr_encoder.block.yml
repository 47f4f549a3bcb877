id: polarsdr_encoder
label: Polar Encoder (polarsdr)
category: '[polarsdr]'
flags: [python]

parameters:
-   id: code
    label: Code
    dtype: raw
-   id: packed
    label: Packed input
    dtype: bool
    default: 'False'

inputs:
-   domain: stream
    dtype: byte

outputs:
-   domain: stream
    dtype: byte

templates:
    imports: import polarsdr_gnuradio
    make: polarsdr_gnuradio.PolarEncoder(${code}, ${packed})

documentation: |-
    Adds the CRC to each K payload bits, and encodes them to N bits, one a byte.

    Code: the ID of a Polar Code (polarsdr) block.

    Packed input: eight payload bits a byte, highest first. Otherwise one a byte.

file_format: 1
