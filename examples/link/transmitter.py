"""Makes the symbols of a one-frame packet from docs/link-format.md alone, without polarsdr.

It prints each symbol's phase in eighths of a turn: the burst "qpsk-1/2" of docs/link-vectors.json.
"""

from hashlib import blake2b


def bits(data: bytes) -> list[int]:
    """The bits of each byte, most significant first."""
    return [byte >> shift & 1 for byte in data for shift in range(7, -1, -1)]


start = (3 << 62).to_bytes(8) + bytes([0x84])  # data frame 0, of message 0, with an id
body = (b"\x01A" + bytes([2 * 5 + 1]) + b"hello").ljust(20, b"\0")  # in the shortest frame
payload = start + blake2b(start + body, digest_size=3).digest() + body

# The CRC.
information, register = bits(payload), 0xFFFFFF
for bit in information:
    register = register << 1 ^ bit << 24
    if register >> 24:
        register ^= 0x1B2B117
information += bits(register.to_bytes(3))

# The polar code, with the positions of the highest polarisation weight unfrozen.
ranked = sorted(range(512), key=lambda i: sum(2 ** (j / 4) for j in range(9) if i >> j & 1))
word = [0] * 512
for position, bit in zip(sorted(ranked[-len(information) :]), information, strict=True):
    word[position] = bit
for span in (1 << level for level in range(9)):
    word = [bit if i & span else bit ^ word[i + span] for i, bit in enumerate(word)]

scrambler = bits(bytes.fromhex("03F6"))[:15]
while len(scrambler) < 512:
    scrambler.append(scrambler[-15] ^ scrambler[-14])
word = [bit ^ mask for bit, mask in zip(word, scrambler, strict=True)]

# The sync word, the header of shape 8, and the QPSK symbols with their pilots.
known = bits(bytes.fromhex("637E154DC32486CF034776C7272895B0"))
phases = [4 * (bit ^ (i >= 64 and (i & 8).bit_count() % 2)) for i, bit in enumerate(known)]
for i in range(0, 512, 2):
    phases.append([1, 7, 3, 5][2 * word[i] + word[i + 1]])
    if i % 32 == 30:
        phases.append(4 * known[i // 32])
digits = "".join(map(str, phases))
print(digits)
