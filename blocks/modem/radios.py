"""The modem's radios: one for both directions, or two."""

from typing import Any

from polarsdr.blocks.radio_sink import RadioSink
from polarsdr.blocks.radio_source import RadioSource


class ModemRadioSource(RadioSource):
    """The radio that a modem receives with."""

    hints_early = False  # a channel may well be quiet


class ModemRadioSink(RadioSink):
    """The radio that a modem sends with. What has no `tx_` value is as for receiving."""

    def __init__(
        self,
        tx_device: str | None = None,
        tx_frequency: float | None = None,
        tx_gain: float | None = None,
        **settings: Any,
    ) -> None:
        own = {"device": tx_device, "frequency": tx_frequency, "gain": tx_gain}
        if settings.get("gain") == "auto":
            del settings["gain"]
        super().__init__(
            **settings | {key: value for key, value in own.items() if value is not None}
        )
