"""Finds the convention that a transmitter uses, when no frame of a strong signal passes its CRC."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.bits import AffineMap
from polarsdr.code.crc import Crc
from polarsdr.code.embedding import Code, embedding_of, mother_of
from polarsdr.code.nr.channels import DCI, NrCode
from polarsdr.code.polar import PolarCode
from polarsdr.decoders.decoder import Decoder

Changes = dict[str, Any]  # code options, as `polarsdr.code.options` takes them
Trial = tuple[Changes, NDArray[np.bool_]]  # and the frames that pass with them

_SWITCHES = ("inverted", "bit_reversed", "systematic")
# The CRC bits that must pass before a convention is named: noise does so once in 2^32 trials.
_CHANCE_BITS = 32
_LEAST_PASSING_SHARE = 1 / 4  # of the frames, so that a few lucky ones give no advice
_NEAR_BEST = (
    0.75  # a trial with fewer changes wins if it passes this share of the best one's frames
)


def diagnose(code: Code, llrs: NDArray) -> str | None:
    """Return a sentence that names the options with which (frames, n) LLRs decode, or None."""
    changes, passed = working_options(code, llrs)
    if not changes:
        return None
    return (
        f"The transmitter seems to use another convention: {passed} of {len(llrs)} failed frames "
        "pass their CRC with "
        f"{' '.join(map(_as_option, changes.items()))} "
        f"(in [link]: {', '.join(map(_as_toml, changes.items()))})."
    )


def working_options(code: Code, llrs: NDArray) -> tuple[Changes, int]:
    """Return the fewest changes of options that let most frames pass, and how many then pass."""
    crc_bits = len(mother_of(code).checks)
    if not crc_bits or not isinstance(code, PolarCode | NrCode):
        return {}, 0
    trials = _polar_trials(code, llrs) if isinstance(code, PolarCode) else _nr_trials(code, llrs)
    counts = [(changes, int(passed.sum())) for changes, passed in trials]
    most = max(count for _, count in counts)
    if most < max(2, _LEAST_PASSING_SHARE * len(llrs), _CHANCE_BITS / crc_bits):
        return {}, 0
    near_best = [(changes, count) for changes, count in counts if count >= _NEAR_BEST * most]
    # Most codes cannot tell the opposite sign from a flip of the CRC's or the RNTI's last bit.
    return min(near_best, key=lambda trial: (len(trial[0]), "inverted" not in trial[0]))


def _polar_trials(code: PolarCode, llrs: NDArray) -> Iterator[Trial]:
    assert code.crc
    crcs = [
        (changes, AffineMap(*crc._affine_map(code.k))) for changes, crc in _crcs(code.crc, code.k)
    ]
    for construction, base in _constructions(code):
        for flips in itertools.product((False, True), repeat=len(_SWITCHES)):
            switches = {
                name: not getattr(code, name)
                for name, flip in zip(_SWITCHES, flips, strict=True)
                if flip
            }
            # The CRC is decoded as payload, so that one pass serves every CRC.
            try:
                bare = base._replace(k=len(base.info_positions), crc=None, **switches)
            except ValueError:  # not every code allows every switch
                continue
            result = Decoder(bare, "sc").decode(llrs)
            payloads, sent_crcs = np.hsplit(result.bits, [code.k])
            for changes, crc_of in crcs:
                # A word of zeros passes most CRCs, and is what a wrong decoder often finds.
                passed = (crc_of(payloads) == sent_crcs).all(axis=1) & result.bits.any(axis=1)
                yield construction | switches | changes, passed


def _constructions(code: PolarCode) -> Iterator[tuple[Changes, PolarCode]]:
    yield {}, code
    other = {"ga": "5g", "5g": "ga"}.get(code._origin)
    if other and code.n <= 1024:
        yield {"construction": other}, code._replace(construction=other)


def _crcs(crc: Crc, k: int) -> Iterator[tuple[Changes, Crc]]:
    """Yield the CRC itself, and its common variations with the same polynomial."""
    yield {}, crc
    ones = (1 << crc.width) - 1
    reflections = (False, True) if k % 8 == 0 else (False,)
    byte_orders = (False, True) if crc.width % 8 == 0 and crc.width > 8 else (False,)
    for initial, final_xor, reflected, little_endian in itertools.product(
        (0, ones), (0, ones), reflections, byte_orders
    ):
        other = crc._replace(
            initial=initial,
            final_xor=final_xor,
            reflect_in=reflected,
            reflect_out=reflected,
            little_endian=little_endian,
        )
        differences = vars(other).items() - vars(crc).items()
        if differences:
            yield {f"crc_{name}": value for name, value in sorted(differences)}, other


def _nr_trials(code: NrCode, llrs: NDArray) -> Iterator[Trial]:
    for changes, signed in (({}, llrs), ({"inverted": not code.inverted}, -1.0 * llrs)):
        yield changes, Decoder(code, "sc").decode(signed).crc_ok
        if isinstance(code, DCI):
            rntis = _rntis(code, signed)
            values, counts = np.unique(rntis[rntis >= 0], return_counts=True)
            if len(values) and values[counts.argmax()] != code.rnti:
                rnti = int(values[counts.argmax()])
                yield changes | {"rnti": rnti}, rntis == rnti


def _rntis(code: DCI, llrs: NDArray) -> NDArray[np.intp]:
    """Return the RNTI with which each frame would pass, or -1 if there is none."""
    mother = mother_of(code)
    bare = PolarCode(mother.n, len(mother.unfrozen), None, info_positions=mother.unfrozen)
    bits = Decoder(bare, "sc").decode(embedding_of(code).to_mother(llrs)).bits
    syndromes = (bits @ mother.checks[:, mother.unfrozen].T + mother.check_values) % 2
    masks = syndromes @ (1 << np.arange(24)[::-1]) ^ code.rnti
    return np.where((masks <= 0xFFFF) & bits.any(axis=1), masks, -1)


def _as_option(change: tuple[str, Any]) -> str:
    name, value = change[0].replace("_", "-"), change[1]
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return f"--{name} {hex(value) if isinstance(value, int) else value}"


def _as_toml(change: tuple[str, Any]) -> str:
    name, value = change
    if isinstance(value, bool):
        return f"{name} = {str(value).lower()}"
    return f"{name} = {hex(value)}" if isinstance(value, int) else f'{name} = "{value}"'
