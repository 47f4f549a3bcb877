id: variable_polarsdr_code
label: Polar Code (polarsdr)
category: '[polarsdr]'
flags: [show_id, python]

parameters:
-   id: n
    label: Block size (N)
    dtype: int
    default: '1024'
-   id: k
    label: Payload bits (K)
    dtype: int
    default: '512'
-   id: crc
    label: CRC
    dtype: string
    default: crc16
    options: [none, crc6, crc8, crc11, crc16, crc24a, crc24b, crc24c, crc32]
-   id: convention
    label: Convention
    dtype: enum
    default: gnuradio
    options: [gnuradio, polarsdr]
    option_labels: ['GNU Radio (bit-reversed, 1 is +1)', 'polarsdr (natural, 0 is +1)']
-   id: frozen_positions
    label: Frozen positions
    dtype: raw
    default: '[]'
    hide: part
-   id: systematic
    label: Systematic
    dtype: bool
    default: 'False'
    hide: part
-   id: options
    label: More options
    dtype: raw
    default: '{}'
    hide: part

value: ${ polarsdr_gnuradio.Link(n, k, crc, str(convention), frozen_positions, systematic, options) }

templates:
    imports: import polarsdr_gnuradio
    var_make: |-
        self.${id} = ${id} = polarsdr_gnuradio.Link(${n}, ${k}, ${crc}, '${convention}', ${frozen_positions}, ${systematic}, ${options})

documentation: |-
    A polar code, for the polarsdr encoder and decoder. K counts payload bits; the CRC comes on top.

    Convention: GNU Radio's polar blocks send codewords in bit-reversed order, and take a positive soft value for 1. polarsdr's flowgraphs use natural order, and a positive value for 0.

    Frozen positions: as for GNU Radio's POLAR blocks, such as config['positions'] of a POLAR code Configurator. There are N - K of them, less the CRC's bits. If empty, polarsdr designs the code.

    More options: any code key of a polarsdr [link] table, such as {'construction': '5g'}, {'frozen_file': 'frozen.txt'} or {'code': 'dci', 'rnti': 17}.

file_format: 1
