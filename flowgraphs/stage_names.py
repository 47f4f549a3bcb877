"""The short names of the stages, and of the kinds of code. Each is imported only when used."""

from importlib import import_module
from typing import Any

from polarsdr.base import checks
from polarsdr.code.options import code_from_options

STAGES = {
    "source": {
        "bytes": "polarsdr.blocks.user_bytes:ByteSource",
        "emulator": "polarsdr.blocks.emulator:Emulator",
        "loopback": "polarsdr.blocks.loopback:Loopback",
        "modem-access": "polarsdr.blocks.modem.access:ChannelAccess",
        "modem-radio": "polarsdr.blocks.modem.radios:ModemRadioSource",
        "radio": "polarsdr.blocks.radio_source:RadioSource",
        "recording": "polarsdr.blocks.recording:RecordingSource",
        "telemetry": "polarsdr.blocks.telemetry_source:TelemetrySource",
        "zmq": "polarsdr.blocks.zmq_source:ZmqSource",
    },
    "block": {
        "carrier-sense": "polarsdr.blocks.modem.listening:CarrierSenseBlock",
        "cells": "polarsdr.blocks.cells:Cells",
        "checker": "polarsdr.blocks.payloads:Checker",
        "decoder": "polarsdr.blocks.decoder:FrameDecoder",
        "deframer": "polarsdr.blocks.deframer:Deframer",
        "demodulator": "polarsdr.blocks.demodulator:BpskDemodulator",
        "doppler": "polarsdr.blocks.doppler:Doppler",
        "framer": "polarsdr.blocks.framer:SyncWordFramer",
        "impairments": "polarsdr.blocks.impairments:Impairments",
        "llrs": "polarsdr.blocks.llrs:Llrs",
        "modem-deframer": "polarsdr.blocks.modem.listening:ModemDeframer",
        "modem-receiver": "polarsdr.blocks.modem.listening:ModemReceiver",
        "modem-transmitter": "polarsdr.blocks.modem.sending:ModemTransmitter",
        "receiver": "polarsdr.blocks.receiver:LinkReceiver",
        "save-iq": "polarsdr.blocks.recording:SaveIq",
        "swap-iq": "polarsdr.blocks.swap_iq:SwapIq",
        "transmitter": "polarsdr.blocks.transmitter:LinkTransmitter",
    },
    "sink": {
        "codewords": "polarsdr.blocks.zmq_sink:CodewordSink",
        "message-log": "polarsdr.blocks.message_log:MessageLog",
        "metrics": "polarsdr.blocks.metrics:Metrics",
        "modem-output": "polarsdr.blocks.modem.listening:ModemOutput",
        "modem-radio": "polarsdr.blocks.modem.radios:ModemRadioSink",
        "output": "polarsdr.blocks.output:Output",
        "pdu": "polarsdr.blocks.pdu:PduSink",
        "publisher": "polarsdr.blocks.publisher:Publisher",
        "radio": "polarsdr.blocks.radio_sink:RadioSink",
        "recorder": "polarsdr.blocks.recorder:Recorder",
        "recording": "polarsdr.blocks.recording:RecordingSink",
        "remote-recorder": "polarsdr.blocks.recorder:RemoteRecorder",
        "symbols": "polarsdr.blocks.output:SymbolOutput",
        "zmq": "polarsdr.blocks.zmq_sink:ZmqSink",
    },
}
# What `type` in [link] can be. Each takes the code's options as keywords.
LINKS = {
    "bare": "polarsdr.flowgraphs.stage_names:bare_code",
    "link": "polarsdr.link.format0:link_code",
}


def bare_code(**options: Any) -> Any:
    """The code of a flowgraph that carries bare codewords."""
    return code_from_options(options)


def resolve(what: str, name: object, known: dict[str, str]) -> Any:
    """Import what a short name or "package.module:Name" stands for. Raises `ValueError`."""
    if not (isinstance(name, str) and ":" in name):
        name = known[checks.choice(what, name, known)]
    module_name, _, attribute = name.partition(":")
    try:
        module = import_module(module_name)
    except Exception as error:  # a user's module can fail in any way
        raise ValueError(f"cannot import the {what} {name!r}: {error}") from error
    if not hasattr(module, attribute):
        names = [name for name, value in vars(module).items() if isinstance(value, type)]
        raise ValueError(checks.unknown(f"name in {module_name}:", attribute, names))
    return getattr(module, attribute)
