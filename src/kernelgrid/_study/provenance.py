"""What a study file records of where its values come from: the columns, and the simulator."""

from kernelgrid._inputs.names import is_same_unit
from kernelgrid._study.shared import SharedStudy
from kernelgrid._surrogate.metadata import ColumnNames


def stored_columns(study: SharedStudy) -> ColumnNames | None:
    """The names of the inputs and the outputs, if the study was given any."""
    with study.session(write=False):
        return ColumnNames.restore(study.fact("columns"))


def name_columns(study: SharedStudy, columns: ColumnNames) -> None:
    """Store the names. Those of the outputs cannot change once a run has finished."""
    stored = stored_columns(study)
    if stored and stored.outputs != columns.outputs and study.state.runs.shape is not None:
        raise ValueError(
            f"{study.file} holds the outputs {stored.outputs}, and {columns.outputs} were given. "
            "Use another file."
        )
    for name, unit in stored.units.items() if stored and study.state.runs.shape is not None else ():
        if not is_same_unit(new := columns.units.get(name, unit), unit):
            raise ValueError(
                f"{study.file or 'the study'} holds {name} in {unit}, and its unit is given as "
                f"{new}. Finished runs are not converted. Give the former, or use another file."
            )
    study.state.name_outputs(columns.outputs)
    if columns != stored:
        with study.session():
            study.set_fact("columns", columns.state())


def name_outputs(study: SharedStudy, inputs: list[str], outputs: list[str] | None) -> None:
    """Name the outputs, or take the names in the file. Other stored names and units are kept."""
    stored = stored_columns(study)
    if stored:
        name_columns(study, stored._replace(outputs=outputs or stored.outputs))
    elif outputs:
        name_columns(study, ColumnNames(inputs, outputs))


def note_source(study: SharedStudy, digest: str, files: dict[str, str]) -> tuple[bool, list[str]]:
    """Store digests of the simulator and its files.

    Says whether finished runs came from another simulator, and which of its files differ.
    """
    with study.session() as state:
        last, last_files = study.fact("source"), study.fact("files") or {}
        study.set_fact("source", {"digest": digest})
        study.set_fact("files", {"digests": [list(pair) for pair in sorted(files.items())]})
        if state.runs.shape is None:
            return False, []
        changed = [
            name for name, old in last_files.get("digests", []) if files.get(name, old) != old
        ]
        return last not in (None, {"digest": digest}), changed
