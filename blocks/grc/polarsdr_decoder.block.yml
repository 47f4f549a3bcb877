id: polarsdr_decoder
label: Polar Decoder (polarsdr)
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
-   id: packed
    label: Packed output
    dtype: bool
    default: 'False'
-   id: tag
    label: Frame tag
    dtype: string
    default: ''
-   id: options
    label: Decoder options
    dtype: raw
    default: '{}'
    hide: part

inputs:
-   domain: stream
    dtype: float

outputs:
-   domain: stream
    dtype: byte
-   domain: message
    id: pdus
    optional: true

asserts:
- ${ list_size == 'auto' or list_size >= 1 }

templates:
    imports: import polarsdr_gnuradio
    make: polarsdr_gnuradio.PolarDecoder(${code}, ${variant}, ${list_size}, ${packed}, ${options}, ${tag})
    callbacks:
    - set_decoder(${variant}, ${list_size}, ${options})

documentation: |-
    Decodes each N soft values to K payload bits. It estimates gain and noise itself.

    Code: the ID of a Polar Code (polarsdr) block.

    Decoder, Decoder options: a variant and its parameters, as `polarsdr decoders` lists them. They and the list size may change while the flowgraph runs.

    Frame tag: the key of a tag on each frame's first value, as from Correlate Access Code - Tag. If empty, frames follow each other without gaps.

    With a CRC of 16 bits or more, it finds the values' sign by itself, and without a tag also where the frames start.

    Constant input is refused, unless it continues a signal of the same level. If the stream begins with payloads of zeros, add {'allow_constant': True} to the decoder options.

    Packed output: eight payload bits a byte, highest first. Otherwise one a byte.

    Every frame comes out of the stream port, with a tag crc_ok on its first item. The good frames also come out of the pdus port, as packed bytes with frame, crc_ok and esn0_db.

file_format: 1
