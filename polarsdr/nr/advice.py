"""The sentences that tell the user the outcome of a cell search."""

from polarsdr.modem.dsp.level_meter import SWAP_IQ
from polarsdr.nr.beam_list import BeamList
from polarsdr.nr.crystal import as_figures
from polarsdr.nr.pss_search import reach_hz
from polarsdr.nr.receiver import CellReceiver


def crystal_advice(beam_list: BeamList) -> str:
    """The crystal's error and the --ppm that corrects it, or why none is stated."""
    if crystal := beam_list.crystal():
        return (
            "The radio's crystal error is {ppm:+.2f} ± {ppm_uncertainty:.2f} ppm: "
            "correct it with --ppm {ppm:.2f}."
        ).format_map(as_figures(crystal))
    tuning_ppm, clock = beam_list.tuning_ppm(), beam_list.clock()
    if tuning_ppm is not None and clock:
        return (
            f"No crystal error is stated, since the tuning seems {tuning_ppm:+.1f} ppm off and the "
            f"sample clock {clock.value:+.1f}. Check --frequency and --sample-rate. A converter "
            "before the radio, or a recording that was shifted, has the same effect."
        )
    return "The blocks' timing does not tell the radio's crystal error yet: listen for longer."


def why_no_cell(receiver: CellReceiver, is_scan: bool = False) -> str:
    """The likeliest reason that no cell was found, and what to try."""
    diagnosis, rate = receiver.diagnosis, receiver.diagnosis.rate
    if not receiver.finder.spacings:
        return (
            f"The band is too narrow: {rate / 1e6:g} MS/s does not hold a PSS, which needs 1.92 at "
            "15 kHz spacing and 3.84 at 30 kHz. Raise --sample-rate."
        )
    if diagnosis.is_mirrored:
        remedy = "give --swap-iq to `polarsdr run nr-rx`" if is_scan else SWAP_IQ
        return f"A cell is there, but I and Q are swapped, which mirrors the spectrum: {remedy}."
    if diagnosis.saw_pss:
        return (
            "A PSS was found, but no MIB: the cell is too weak, or too much of its block lies "
            "outside the band. Raise --gain, move the antenna, or tune nearer to the block."
        )
    narrow = _spacings_left_out(receiver, is_scan)
    elsewhere = "another band" if is_scan else "another --frequency, or `polarsdr scan`"
    if diagnosis.has_lte:
        return f"No PSS of 5G was found, but that of an LTE (4G) cell.{narrow} Try {elsewhere}."
    if diagnosis.has_signal:
        return f"No PSS was found, although there are other signals.{narrow} Try {elsewhere}."
    return (
        f"No PSS was found, and nothing stands out of the noise.{narrow} Check the antenna and "
        f"--gain, or try {elsewhere}."
    )


def _spacings_left_out(receiver: CellReceiver, is_scan: bool) -> str:
    """A sentence, after a space, on the subcarrier spacing that was not searched, if any."""
    if reach_hz(receiver.diagnosis.rate, 30_000) < 0:
        return " The sample rate is too low for cells of 30 kHz spacing."
    spacings = receiver.finder.spacings
    if len(spacings) == 1 and not is_scan:  # a scan takes its spacings from the band
        return f" This --scs leaves out all but cells of {spacings[0] / 1e3:g} kHz spacing."
    return ""
