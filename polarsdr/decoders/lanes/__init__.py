"""The lane engine: list decoding in 16-bit integers, with one path in each lane of a vector.

It has three compilation units. lane_kernel.pyx, with driver/, quantises frames and reads out the
results. lane_walker.pyx, with walker/, decodes with lists of up to 32, and long_walker.pyx with
longer ones. job.pxd declares what passes between them, and vectors.pxd the vector operations.

- A vector holds all the paths of several frames: with a list of 8, two frames on AVX2 and four on
  AVX-512. `polarsdr.decoders.routes` chooses other mappings where they are quicker.
- Paths are never copied. A node returns the permutation that its splits made, and its parent
  applies that as it reads its own LLRs. Partial sums are packed 16 to a lane.
- A sort is skipped when no flip beats the worst path. The rest are bitonic, in registers. The
  counters still count the algorithm's sorts.
- Each CRC bit is a parity check on the codeword. The best path is tested first, and the others only
  if it fails.
- Each frame has its own scale, found from 128 of its LLRs. Nothing overflows, since the program
  clamps the LLRs before any node whose sums could.
- A rule is a mask. A dead lane has the largest metric, so a gate or a filter is a comparison, and a
  list can have any size. A dynamic frozen bit is a parity that each lane carries.
- A pruned list of 33 to 128 mostly has few live paths, so its frames share vectors too. A frame
  whose paths outgrow their lanes starts again in the long walker.

Much of a full list's time goes to nodes of up to 16 bits, where each decision waits for the one
before and a needed sort is a mispredicted branch. These gain under 5% each, so lists of up to 32 do
without them: not storing the tree's top level, an SPC node for SC, two registers of frames or two
levels a pass on AVX2, and segments of 64 or 256 bits.
"""
