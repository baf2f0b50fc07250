"""The XML documents of an FMU. The library that writes them escapes every value."""

import math
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from kernelgrid._export.fmu.variables import ScalarVariable


@dataclass(frozen=True)
class MockUp:
    """What an FMU says of itself."""

    fmi: int
    name: str
    identifier: str
    """The name as C and file systems can have it."""
    token: str
    """By this, the code knows that a description is its own."""
    variables: list[ScalarVariable]
    has_gradient: bool
    clips: bool

    @property
    def source_file(self) -> str:
        """The one file to compile. It includes the others."""
        return f"{self.identifier}_fmu.c"


def model_description(unit: MockUp) -> bytes:
    """The file modelDescription.xml. The schemas fix the order of its parts."""
    outside = "are clipped" if unit.clips else "are an error"
    root = Element(
        "fmiModelDescription",
        {"guid" if unit.fmi == 2 else "instantiationToken": unit.token},
        fmiVersion=f"{unit.fmi}.0",
        modelName=unit.name,
        description=f"A surrogate without states. Inputs outside their ranges {outside}.",
        generationTool="kernelgrid",
        variableNamingConvention="flat",
    )
    if unit.fmi == 2:
        root.set("numberOfEventIndicators", "0")
    _add_interface(root, unit, "ModelExchange")
    _add_interface(root, unit, "CoSimulation").set("canHandleVariableCommunicationStepSize", "true")
    _add_units(root, unit)
    _add_enumerations(root, unit)
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    listed = SubElement(root, "ModelVariables")
    for reference in range(len(unit.variables)):
        _add_variable(listed, unit, reference)
    _add_structure(root, unit)
    return _as_bytes(root)


def build_description(unit: MockUp) -> bytes:
    """The file sources/buildDescription.xml, in which FMI 3 lists what to compile."""
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    configuration = SubElement(root, "BuildConfiguration", modelIdentifier=unit.identifier)
    files = SubElement(configuration, "SourceFileSet", language="C99")
    SubElement(files, "SourceFile", name=unit.source_file)
    return _as_bytes(root)


def _as_bytes(root: Element) -> bytes:
    indent(root)
    text = tostring(root, encoding="unicode")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'.encode()


def _add_interface(root: Element, unit: MockUp, kind: str) -> Element:
    element = SubElement(root, kind, modelIdentifier=unit.identifier)
    derivatives = "true" if unit.has_gradient else "false"
    if unit.fmi == 2:
        element.set("canNotUseMemoryManagementFunctions", "true")
        element.set("canGetAndSetFMUstate", "true")
        element.set("canSerializeFMUstate", "true")
        element.set("providesDirectionalDerivative", derivatives)
        SubElement(SubElement(element, "SourceFiles"), "File", name=unit.source_file)
    else:
        element.set("canGetAndSetFMUState", "true")
        element.set("canSerializeFMUState", "true")
        element.set("providesDirectionalDerivatives", derivatives)
    return element


def _add_units(root: Element, unit: MockUp) -> None:
    """Units go by their names alone, as a model knows no more of them."""
    if names := sorted({variable.unit for variable in unit.variables if variable.unit}):
        definitions = SubElement(root, "UnitDefinitions")
        for name in names:
            SubElement(definitions, "Unit", name=name)


def _type_name(unit: MockUp, reference: int) -> str:
    """That of an enumeration. No variable may have the name of a type."""
    name = f"Choice{reference}"
    while any(variable.name == name for variable in unit.variables):
        name += "_"
    return name


def _add_enumerations(root: Element, unit: MockUp) -> None:
    references = [k for k, variable in enumerate(unit.variables) if variable.items]
    if not references:
        return
    definitions = SubElement(root, "TypeDefinitions")
    for reference in references:
        name = _type_name(unit, reference)
        if unit.fmi == 2:
            items = SubElement(SubElement(definitions, "SimpleType", name=name), "Enumeration")
        else:
            items = SubElement(definitions, "EnumerationType", name=name)
        for value, item in enumerate(unit.variables[reference].items, 1):
            SubElement(items, "Item", name=item, value=str(value))


def _add_variable(listed: Element, unit: MockUp, reference: int) -> None:
    variable = unit.variables[reference]
    common = {
        "name": variable.name,
        "valueReference": str(reference),
        "description": variable.description,
        "causality": variable.causality,
        "variability": "discrete" if variable.is_discrete else "continuous",
    }
    numbers = {"start": variable.start, "min": variable.lower, "max": variable.upper}
    typed = {key: repr(x) for key, x in numbers.items() if x is not None and math.isfinite(x)}
    if variable.unit:
        typed["unit"] = variable.unit
    if variable.items:
        typed["declaredType"] = _type_name(unit, reference)
    if unit.fmi == 2:
        scalar = SubElement(listed, "ScalarVariable", common)
        SubElement(scalar, "Enumeration" if variable.items else "Real", typed)
    else:
        SubElement(listed, "Enumeration" if variable.items else "Float64", common | typed)


def _add_structure(root: Element, unit: MockUp) -> None:
    """No dependencies are listed, which says that every output depends on every input."""
    structure = SubElement(root, "ModelStructure")
    outputs = [k for k, variable in enumerate(unit.variables) if variable.causality == "output"]
    for role in ("Output", "InitialUnknown"):
        if unit.fmi == 2:
            unknowns = SubElement(structure, f"{role}s")
            for reference in outputs:
                SubElement(unknowns, "Unknown", index=str(reference + 1))
        else:
            for reference in outputs:
                SubElement(structure, role, valueReference=str(reference))
