"""A simulated radio channel."""

from collections.abc import Iterator
from dataclasses import replace

from polarsdr.base import checks
from polarsdr.modem.burst.waveform import DEFAULT_SYMBOL_RATE
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context


class Impairments(Block):
    """Impairs IQ samples. By default it passes them on untouched.

    Levels are set against a signal whose RMS value is `amplitude`, like the transmitter's.
    `esn0_db` adds white noise, `dc` is a constant's amplitude over the signal's, and `gain_db` acts
    on all alike.

    `offset_hz` and `drift_hz_per_s` move the carrier. `clock_ppm` is how much faster the sender's
    clock runs, and `phase_noise_deg` the standard deviation of the phase's walk over one symbol.

    `fading_hz` is the largest Doppler shift of flat fading. That is Rayleigh, unless `rician_k_db`
    gives the direct path's power over the scattered ones. An echo has the relative power `echo_db`,
    and comes `echo_symbols` late.

    A bare carrier of relative power `interferer_db` lies `interferer_hz` from the centre. Impulses
    of relative power `impulse_db` hit the share `impulse_rate` of the samples.
    """

    takes, gives = Samples, Samples

    def __init__(
        self,
        symbol_rate: float = DEFAULT_SYMBOL_RATE,
        esn0_db: float | None = None,
        offset_hz: float = 0.0,
        drift_hz_per_s: float = 0.0,
        clock_ppm: float = 0.0,
        phase_noise_deg: float = 0.0,
        gain_db: float = 0.0,
        dc: float = 0.0,
        fading_hz: float = 0.0,
        rician_k_db: float | None = None,
        amplitude: float = 0.5,
        seed: int = 0,
        echo_db: float | None = None,
        echo_symbols: float = 2.0,
        interferer_db: float | None = None,
        interferer_hz: float = 0.0,
        impulse_rate: float = 0.0,
        impulse_db: float = 40.0,
    ) -> None:
        self._impairment = Impairment(
            esn0_db=esn0_db,
            offset_hz=offset_hz,
            drift_hz_per_s=drift_hz_per_s,
            clock_ppm=clock_ppm,
            phase_noise_deg=phase_noise_deg,
            gain_db=gain_db,
            dc=dc,
            fading_hz=fading_hz,
            rician_k_db=rician_k_db,
            echo_db=echo_db,
            echo_symbols=echo_symbols,
            interferer_db=interferer_db,
            interferer_hz=interferer_hz,
            impulse_rate=impulse_rate,
            impulse_db=impulse_db,
        )
        self._symbol_rate = checks.real("symbol_rate", symbol_rate, 1e-3)
        self._power = checks.real("amplitude", amplitude, 1e-12, 1e12) ** 2
        self._seed = checks.integer("seed", seed, 0)
        self._latest: Samples | None = None

    def open(self, context: Context) -> None:
        super().open(context)
        if context.sample_rate is None:
            raise ValueError("impairments need a sample rate: give --sample-rate")
        self._channel = Channel(
            context.sample_rate, self._symbol_rate, self._impairment, self._seed, self._power
        )

    def process(self, batch: Samples) -> Iterator[Samples]:
        if self._impairment == Impairment():
            yield batch
            return
        if batch.gap:
            yield from self.flush()
        # A clock error changes the number of samples, so they are counted afresh between gaps.
        index = batch.index if self._latest is None else self._latest.end
        self._latest = replace(batch, data=self._channel.process(batch.data), index=index)
        yield self._latest

    def flush(self) -> Iterator[Samples]:
        latest, self._latest = self._latest, None
        rest = self._channel.flush()
        if latest is not None and len(rest):
            yield replace(latest, data=rest, index=latest.end, gap=False, lost=0)
