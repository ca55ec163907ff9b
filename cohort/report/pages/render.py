"""Fill the templates. Everything that goes into one is escaped."""

from base64 import b64encode
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from cohort.notes import is_warning
from cohort.plot.items import Item
from cohort.report.pages.summary import as_given
from cohort.version import __version__


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        auto_reload=False,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    environment.filters["address"] = _address
    environment.filters["counted"] = "{:,}".format
    environment.filters["as_given"] = as_given
    environment.tests["warning"] = is_warning
    environment.globals["version"] = __version__
    return environment


def _address(image: Item) -> str:
    return f"data:image/{image['format']};base64,{b64encode(image['content']).decode()}"
