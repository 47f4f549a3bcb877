"""From a flowgraph file and options to a `Flowgraph`.

An argument's value comes from the first of these that has one: a `block.key` option, an option of
its name, the stage's own table, the [link] table, and the constructor's default.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from polarsdr.analysis.sweep.axes import parse_decoders
from polarsdr.base import checks
from polarsdr.base.settings import Seconds, Signature, convert, guess
from polarsdr.code.embedding import Code
from polarsdr.code.options import CODE_KEYS, OPTION_TYPES
from polarsdr.decoders.variant_file import VariantFile
from polarsdr.flowgraphs import document, stage_names
from polarsdr.flowgraphs.document import Table
from polarsdr.stream.batches import DecodedFrames
from polarsdr.stream.block import Source
from polarsdr.stream.runner import Runner

_RUN_KEYS = ("frames", "duration", "budget")
_LINK_KEYS = (*CODE_KEYS, "variant_file")  # those that no stage takes
_LINK_FILES = ("frozen_file", "variant_file")


class Flowgraph(Runner):
    __doc__ = Runner.__doc__

    @staticmethod
    def load(flowgraph: str, source: Source | None = None, **options: Any) -> "Flowgraph":
        """A shipped flowgraph by name or a TOML file by path, with options as `run` takes them.

        A `source`, such as an `ArraySource`, takes the place of the file's own.
        """
        return build(flowgraph, options, source=source)


class _StageSpec:
    """One [source], [[block]] or [[sink]], before it is built."""

    def __init__(self, role: str, table: Table) -> None:
        self.role, self.keys = role, dict(table)
        self.type = self.keys.pop("type")
        self.name = str(self.keys.pop("name", self.type.rpartition(":")[2].lower()))
        self.when, self.unless = self.keys.pop("when", None), self.keys.pop("unless", None)
        self.chain = convert("chain", self.keys.pop("chain", ""), str)
        self.settings: Table = {}
        self.factory = stage_names.resolve(f"{role} type", self.type, stage_names.STAGES[role])
        if not isinstance(self.factory, type):
            raise ValueError(f"the {role} type {self.type!r} is not a class")
        self.signature = Signature(self.factory)
        self.known = [key for key in self.signature.parameters if key != "code"]

    def check_table(self, shared: Collection[str]) -> None:
        """Raise `ValueError` for an unknown key. `when` and `unless` may name those in `shared`."""
        self._check_keys(self.keys)
        for word, key in {"when": self.when, "unless": self.unless}.items():
            if key is not None:
                checks.choice(f"argument for `{word}`", key, shared)

    def _check_keys(self, table: Table) -> None:
        for key in table:
            if key in self.known or (self.signature.takes_any and key not in _LINK_FILES):
                continue
            if key in _LINK_KEYS:
                raise ValueError(f"{key} belongs in [link]")
            raise ValueError(checks.unknown("key", key, self.known))

    def arguments(self, link: Table, options: Table) -> Table:
        """The constructor's arguments, converted, each from the first place that has it."""
        self._check_keys(self.settings)
        shared, given = (
            {k: v for k, v in table.items() if k in self.known} for table in (link, options)
        )
        values = shared | self.keys | given | self.settings
        return {key: self.signature.convert(key, value) for key, value in values.items()}

    def build(self, code: Code | None, arguments: Table) -> Any:
        """Construct the stage. An argument named `code` gets the flowgraph's."""
        if "code" in self.signature.parameters:
            arguments = arguments | {"code": code}
        required = self.signature.parameters.keys() - self.signature.defaults()
        if missing := required - arguments.keys():
            key = min(missing)
            raise ValueError(
                f"it needs a value for {key}: give its option, or --set {self.name}.{key}="
            )
        return self.factory(**arguments)


class _GivenSource(_StageSpec):
    """A source that the program has built itself."""

    def __init__(self, source: Source) -> None:
        if not isinstance(source, Source):
            raise TypeError(f"source must be a Source, such as an ArraySource, not {source!r}")
        super().__init__("source", {"type": f"{Source.__module__}:Source"})
        self.type, self._source = f"{type(source).__module__}:{type(source).__name__}", source

    def build(self, code: Code | None, arguments: Table) -> Source:
        return self._source


def build(
    flowgraph: str | Path,
    options: Mapping[str, Any],
    on_unused: Callable[[str], None] | None = None,
    source: Source | None = None,
) -> Flowgraph:
    """Build a flowgraph from its file and options.

    Options that no stage takes go to `on_unused`. Without it, they are an error.
    """
    file = document.read(flowgraph)
    with _errors_prefixed(str(file.path)):
        stages = [_StageSpec(role, table) for role, table in file.stages]
    if source is not None:
        stages = [
            _GivenSource(source),
            *(each for each in stages if each.role != "source" or each.chain),
        ]
    link, run = dict(file.link), dict(file.run)
    for key in link.keys() & _LINK_FILES:
        link[key] = str(file.path.parent / Path(convert(key, link[key], str)).expanduser())
    options = _distribute(options, link, run, stages)
    limits = _checked_limits(run)
    if limits["frames"] is not None:
        options["frames"] = limits["frames"]

    known = {key for stage in stages for key in stage.known}
    for stage in stages:
        with _errors_prefixed(stage.name):
            stage.check_table(sorted({*known, *_LINK_KEYS}))
    stages = _enabled_stages(stages, link, options)
    with _errors_prefixed(str(file.path)):
        chains = _chain_names(stages)
    for key in link:
        checks.choice("[link] key", key, sorted({"type", *_LINK_KEYS, *known}))
    used = {key for stage in stages for key in stage.signature.parameters}
    if any(getattr(stage.factory, "gives", None) is DecodedFrames for stage in stages):
        used.add("frames")  # the runner counts them
    for key in options.keys() - used:
        if on_unused is None:
            valid = sorted({*used, *_RUN_KEYS, *_LINK_KEYS} - {key})
            raise TypeError(checks.unknown(f"{file.path.stem} option", key, valid))
        on_unused(key)

    if link.get("variant_file"):
        VariantFile.read(link["variant_file"]).load()
    inputs = [file.path, *map(link.get, _LINK_FILES)]
    code = _code(link) if "code" in used else None
    config: Table = {"name": file.path.stem, "link": link, "run": limits, "block": [], "sink": []}
    built: dict[str, dict[str, list[Any]]] = {name: defaultdict(list) for name in chains}
    for stage in stages:
        with _errors_prefixed(stage.name):
            arguments = stage.arguments(link, options)
            built[stage.chain][stage.role].append(stage.build(code, arguments))
        inputs += map(arguments.get, stage.signature.input_files())
        _add_to_config(config, stage, arguments)
    whole = {name: (each["source"][0], each["block"], each["sink"]) for name, each in built.items()}
    return Flowgraph(
        *whole.pop(""),
        beside=whole,
        **limits,
        config=json.loads(json.dumps(config | {"code": code and repr(code)}, default=_json_value)),
        inputs=[str(path) for path in inputs if path],
    )


def _chain_names(stages: list[_StageSpec]) -> list[str]:
    """The chains' names, of which the main one's is empty. Each must have one source."""
    names = list(dict.fromkeys(["", *(stage.chain for stage in stages)]))
    for name in names:
        sources = [stage for stage in stages if stage.role == "source" and stage.chain == name]
        if len(sources) != 1:
            whose = f"the chain {name!r}" if name else "a flowgraph"
            raise ValueError(f"{whose} needs exactly one [source], not {len(sources)}")
    return names


def _add_to_config(config: Table, stage: _StageSpec, arguments: Table) -> None:
    """Enter a stage with all its arguments in the description of the run."""
    entry = {"type": stage.type} | stage.signature.defaults() | arguments
    if stage.chain:
        config = config.setdefault("beside", {}).setdefault(stage.chain, {"block": [], "sink": []})
    if stage.role == "source":
        config["source"] = entry
    else:
        config[stage.role].append(entry)


def _distribute(
    given: Mapping[str, Any], link: Table, run: Table, stages: list[_StageSpec]
) -> Table:
    """Put each option that belongs to a table there, and return the others."""
    given = {key: value for key, value in given.items() if value is not None}
    if ":" in str(given.get("decoder", "")):  # as `polarsdr tune` prints it
        choice, *others = parse_decoders(given["decoder"])
        if others:
            raise ValueError(f"a flowgraph runs one decoder, but {given['decoder']} names several")
        given = {f"decoder.{key}": value for key, value in choice.parameters} | given
        given["decoder"] = choice.variant
    # The file's limits are for a run that is given no end of its own.
    if given.keys() & {"frames", "duration", "run.frames", "run.duration", "input"}:
        run["frames"] = run["duration"] = None
    tables = {"link": [link], "run": [run]}
    for stage in stages:
        is_source = stage.role == "source" and not stage.chain
        for name in {stage.name, "source" if is_source else stage.name}:
            tables.setdefault(name, []).append(stage.settings)
    options = {}
    # A stage that takes RNTIs tries several, and the code then has none of its own.
    link_keys = {*_LINK_KEYS} - {key for stage in stages for key in stage.known if key == "rnti"}
    for key, value in given.items():
        name, _, own_key = key.rpartition(".")
        if key in _RUN_KEYS:
            name = "run"
        elif key in link_keys:
            name = "link"
        elif not name:
            options[key] = value
            continue
        for table in tables[checks.choice("block", name, tables)]:
            table[own_key.replace("-", "_")] = value
    return options


def _checked_limits(run: Table) -> Table:
    limits: Table = dict.fromkeys(_RUN_KEYS)
    for key, value in run.items():
        checks.choice("[run] key", key, _RUN_KEYS)
        if value is None or str(value).strip().lower() in ("none", "inf"):
            continue
        if key == "frames":
            limits[key] = checks.integer(key, convert(key, value, int), 1)
        else:
            limits[key] = convert(key, value, Seconds)
    return limits


def _enabled_stages(stages: list[_StageSpec], link: Table, options: Table) -> list[_StageSpec]:
    """The stages that `when` and `unless` leave in. A setting for another is an error."""

    def is_set(stage: _StageSpec, key: str) -> bool:
        tables = [link, options, stage.keys, *(other.settings for other in stages)]
        return any(table.get(key) not in (None, False, "") for table in tables)

    left_out = {}
    for stage in stages:
        if stage.when and not is_set(stage, stage.when):
            left_out[stage] = f"without {stage.when}"
        elif stage.unless and is_set(stage, stage.unless):
            left_out[stage] = f"with {stage.unless}"
    wanted = [stage for stage in stages if stage not in left_out]
    for stage, why in left_out.items():
        for key in stage.settings:
            if not any(key in other.settings for other in wanted):
                raise ValueError(
                    f"{stage.name}.{key} has no use: {why}, there is no {stage.name} stage"
                )
    return wanted


def _code(link: Table) -> Code:
    factory = stage_names.resolve("[link] type", link.get("type", "bare"), stage_names.LINKS)
    for key in link.keys() & CODE_KEYS:
        if isinstance(link[key], str) and OPTION_TYPES.get(key) is not str:
            link[key] = guess(link[key])
    return factory(**{key: value for key, value in link.items() if key in CODE_KEYS})


def _json_value(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


@contextmanager
def _errors_prefixed(name: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name}: {error}") from error
