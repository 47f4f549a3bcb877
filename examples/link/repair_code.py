"""Computes repair shards as docs/repair-code.md defines them, by Lagrange's formula."""

BASIS = [0x0001, 0xACCA, 0x3C0E, 0x163E, 0xC582, 0xED2E, 0x914C, 0x4012]
BASIS += [0x6C98, 0x10D8, 0x6A72, 0xB900, 0xFDB8, 0xFB34, 0xFF38, 0x991E]

polynomials = [0]  # of each number
for element in BASIS:
    polynomials += [polynomial ^ element for polynomial in polynomials]
number_of = {polynomial: number for number, polynomial in enumerate(polynomials)}
powers, polynomial = [], 1  # of x, as numbers
for _ in range(65535):
    powers.append(number_of[polynomial])
    polynomial <<= 1
    if polynomial >> 16:
        polynomial ^= 0x1002D
log = {number: exponent for exponent, number in enumerate(powers)}


def repair_shard(shards: list[bytes], j: int) -> bytes:
    """Repair shard j of these data shards, which have one even size."""
    m, size = 1 << (len(shards) - 1).bit_length(), len(shards[0])
    repair = bytearray(size)
    for i, shard in enumerate(shards):
        weight = sum(log[(m + j) ^ k] - log[i ^ k] for k in range(m) if k != i)
        for start in range(0, size, 64):
            half = min(64, size - start) // 2
            for low in range(start, start + half):
                if number := shard[low] | shard[low + half] << 8:
                    term = powers[(log[number] + weight) % 65535]
                    repair[low] ^= term & 255
                    repair[low + half] ^= term >> 8
    return bytes(repair)


assert repair_shard([b"ab", b"cd", b"ef"], 1).hex() == "627d"
