"""Opens a recording: unpacks it, and tells its format from its first bytes, options and name."""

from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from polarsdr.io.files import STANDARD_STREAM, Input
from polarsdr.io.recordings import containers, gnuradio_meta, matlab, packing, sigmf, wav
from polarsdr.io.recordings.formats import FORMATS, RAW_FORMATS, sample_format
from polarsdr.io.recordings.layout import RecordingLayout
from polarsdr.io.recordings.names import NameFacts, read_name

_PIPE_WAIT_S = 0.2  # for a header from a pipe whose format is given as raw
_UNREADABLE = {b"\x89HDF\r\n": "HDF5", b"7z\xbc\xaf'\x1c": "7z"}


def open_recording(
    path: str | Path, given: str | None, audio: bool | None
) -> tuple[Input, RecordingLayout, NameFacts]:
    """Returns the plain samples, their layout, and what the name says.

    `given` is the user's format. `audio` says whether pairs of channels are real signals; None
    leaves that to the name and the format.
    """
    named, is_piped = read_name(path), str(path) == STANDARD_STREAM
    given = None if given is None else str(given).lower()
    is_packed = str(path).lower().endswith((sigmf.ARCHIVE, *packing.SUFFIXES))
    is_pair = packing.plain_name(str(path)).lower().endswith((sigmf.META, sigmf.DATA))
    has_metadata = not is_piped and Path(f"{path}{sigmf.META}").exists()
    format_name = given or named.format or ("sigmf" if has_metadata else None)
    if format_name == "sigmf" and (is_pair or not is_packed):
        return *sigmf.open_dataset(path), named
    if given not in (None, "wav", "sigmf"):
        sample_format(given, "format", FORMATS)
        if Path(path).suffix.lower() in (sigmf.META, sigmf.ARCHIVE):
            raise ValueError(
                f"{path} is SigMF, which says how its samples are stored: drop --format"
            )
    with ExitStack() as stack:
        packed = stack.enter_context(closing(Input(path)))
        # A pipe of raw samples may stay quiet for a long time, so its start is not awaited.
        is_raw = (given or named.format) not in (None, "wav")
        is_quiet = is_raw and not packed.is_ready(_PIPE_WAIT_S)
        file = packed if is_quiet else packing.decompressed(packed)
        head = b"" if is_quiet else file.peek(packing.HEAD_BYTES)
        if packing.is_archive(head):
            if packed.size is None:
                raise ValueError(f"{file.name} is an archive, which cannot be piped: give its name")
            packed.close()
            members = _innermost_members(str(path))
            if any(sigmf.META in name for name in members):
                return *sigmf.open_archived(members, str(path)), named
            ((name, open_member),) = members.items()
            file = stack.enter_context(closing(open_member()))
            named = named.or_else(read_name(name))
            head = file.peek(packing.HEAD_BYTES)
        if audio is None and named.is_audio:
            audio = True
        opened = _by_header(file, head, given or named.format, audio)
        stack.pop_all()
    return *opened, named


def _innermost_members(path: str) -> packing.Members:
    """The files of a SigMF archive, or the only file of any other, however deep they lie."""
    members = packing.members(lambda: packing.decompressed(Input(path)))
    for _ in range(packing.MOST_LAYERS):
        if any(sigmf.META in name for name in members):
            return members
        if len(members) != 1:
            raise ValueError(f"{path} holds {len(members)} files: unpack it, and name one")
        (open_member,) = members.values()
        with closing(open_member()) as member:
            if not packing.is_archive(member.peek(packing.HEAD_BYTES)):
                return members
        members = packing.members(open_member)
    raise ValueError(f"{path} holds more than {packing.MOST_LAYERS} archives within each other")


def _by_header(
    file: Input, head: bytes, format_name: str | None, audio: bool | None
) -> tuple[Input, RecordingLayout]:
    """Open by the first bytes. A header overrides names and options, and is never samples."""
    if head.startswith(containers.AUDIO_MAGICS):
        opened = containers.audio(file, audio)
    elif format_name == "wav" or (head[:4] in wav.MAGICS and head[8:12] == b"WAVE"):
        opened = wav.open_samples(file, bool(audio))
    elif format_name == "sdriq" or containers.is_sdriq(head):
        opened = containers.sdriq(file)
    elif reader := {b"ZIQ_": containers.ziq, b"ZIQ2": containers.ziq2}.get(head[:4]):
        opened = reader(file)
    elif head.startswith(b"\x93NUMPY"):
        opened = containers.npy(file)
    elif head.startswith(matlab.MAGIC):
        opened = matlab.open_samples(file)
    elif gnuradio_meta.is_header(head):
        opened = gnuradio_meta.attached(file)
    elif beside := gnuradio_meta.detached(file):
        opened = beside
    else:
        return file, _raw(file.name, head, format_name)
    if format_name in RAW_FORMATS and sample_format(format_name) != opened[1].format:
        note = f"{file.name} has a header, which is followed in place of {format_name}"
        return opened[0], replace(opened[1], notes=(note, *opened[1].notes))
    return opened


def _raw(name: str, head: bytes, format_name: str | None) -> RecordingLayout:
    """The layout of a file without a header, which needs a format."""
    for magic, kind in _UNREADABLE.items():
        if head.startswith(magic):
            raise ValueError(f"{name} is a {kind} file: save its samples as raw cf32, or as .npy")
    if format_name == "sigmf":
        raise ValueError(f"{name} is not a SigMF archive")
    if format_name is None:
        raise ValueError(
            f"{name} does not say how its samples are stored: give --format "
            f"({', '.join(RAW_FORMATS)}). rtl_sdr writes cu8, hackrf_transfer cs8, SatNOGS cs16, "
            "and GNU Radio cf32"
        )
    return RecordingLayout(sample_format(format_name))
