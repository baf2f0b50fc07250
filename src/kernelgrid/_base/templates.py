"""HTML from templates, in which every value is escaped unless the template says otherwise."""


def render(package: str, template: str, **values: object) -> str:
    """Fill the template of this name that lies among a package's modules."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(values)
